"""In a new environment, importing librosa compiles for 20 s, mostly code that no test calls."""

import functools


def compile_at_first_call():
    """Make numba's eager decorators wait, as its `jit` does. What they compile is the same."""
    import numba

    numba.vectorize, numba.guvectorize = map(_deferred, (numba.vectorize, numba.guvectorize))


def _deferred(eager):
    def decorator(*signatures, **options):
        def decorate(function):
            compiled = functools.cache(lambda: eager(*signatures, **options)(function))
            return functools.wraps(function)(lambda *args, **kwargs: compiled()(*args, **kwargs))

        return decorate

    return decorator
