"""Sound as the bytes of a file."""

import io

import soundfile

from coughkit.contracts import Array


def encode_wav(waveform: Array, sample_rate: int, subtype: str = "PCM_16") -> bytes:
    """Of (samples,), clipped at 1. In memory, as soundfile makes a full disk a failed assertion."""
    file = io.BytesIO()
    soundfile.write(file, waveform.clip(-1, 1), sample_rate, subtype, format="WAV")
    return file.getvalue()
