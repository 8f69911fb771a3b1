"""The `coughkit` program. `python -m coughkit` is the same, and is what torchrun starts."""

import atexit
import gc

from coughkit.system.runtime import limit_spinning


def main() -> None:
    """Run the command line, with less time spent collecting garbage while modules load."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    limit_spinning()
    from coughkit.cli import app

    app.main()


if __name__ == "__main__":
    main()
