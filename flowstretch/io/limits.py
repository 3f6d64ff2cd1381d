"""Limits on the size of input, which are checked before the data is unpacked."""

import math
from collections.abc import Sequence

MOST_NUMBERS = 60_000_000  # in one array
MOST_BYTES = 500_000_000  # of a file that has to be read whole, after decompression
TOO_LARGE = (
    f"it unpacks to over {MOST_BYTES / 1e6:.0f} MB, the most that is read in this format; "
    "crop it, or save it as NetCDF"
)


def require_readable_shape(name: str, shape: Sequence[int]) -> None:
    if (size := math.prod(shape)) > MOST_NUMBERS:
        raise ValueError(
            f"{name!r} has {size:,} numbers, and at most {MOST_NUMBERS:,} are read; crop or thin it"
        )


def require_readable_size(size: int) -> None:
    if size > MOST_BYTES:
        raise ValueError(TOO_LARGE)
