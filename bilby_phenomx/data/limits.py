"""The largest inputs that are taken. Beyond them a slip of the keyboard would fill the memory or take hours."""

import os

from bilby_phenomx.errors import InputError

FilePath = str | os.PathLike[str]

LONGEST_SEGMENT = 2048  # s
HIGHEST_RATE = 65536  # Hz
MOST_SEGMENT_SAMPLES = 2**25  # 2048 s at 16 kHz
MOST_SAMPLES = 2**27  # read at once, as for a PSD: 8192 s at 16 kHz
LARGEST_STRAIN_FILE = 16 * 2**30  # bytes; GWOSC's largest, as unpacked text, has 1.6 GB
LARGEST_TEXT = 256 * 2**20  # bytes of any other file; a PSD for 256 s at 16 kHz has about 100 MB


def check_segment(duration: float, rate: float) -> None:
    """Refuse a segment of `duration` s at `rate` Hz that passes a limit."""
    if duration > LONGEST_SEGMENT:
        raise InputError(f"duration is {duration:g} s, and the limit is {LONGEST_SEGMENT} s. Shorten it.")
    if rate > HIGHEST_RATE:
        raise InputError(f"sampling-frequency is {rate:g} Hz, and the limit is {HIGHEST_RATE} Hz. Lower it.")
    if duration * rate > MOST_SEGMENT_SAMPLES:
        raise InputError(
            f"{duration:g} s at {rate:g} Hz are {duration * rate:.0f} samples, and the limit is "
            f"{MOST_SEGMENT_SAMPLES}. Lower sampling-frequency or duration."
        )


def check_size(path: FilePath, limit: int) -> None:
    if (size := os.path.getsize(path)) > limit:
        raise InputError(
            f"{path} has {size >> 20} MB, and the limit for such a file is {limit >> 20} MB. "
            "Check that it is the right file, or keep only the part that is needed."
        )
