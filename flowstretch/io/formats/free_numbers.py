"""Numbers as Fortran's free format has them: any number to a line, and repeats as count*value."""

import re
from collections.abc import Sequence

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.io.limits import require_readable_shape

_LINES_AT_ONCE = 4096
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])(?:[dD]|(?=[-+]\d{3}$))")  # 1D-5 and 1.0-100


def _runs(words: list[str], subject: str) -> tuple[Array, Array | None]:
    """Return the values, and how often each repeats, or None if all are plain numbers."""
    try:
        return np.array(words, dtype=float), None
    except ValueError:
        pass
    values, counts = [], []
    for word in words:
        count, _, value = word.rpartition("*")
        try:
            values.append(float(_FORTRAN_EXPONENT.sub("e", value.replace(",", "."))))
            counts.append(int(count or 1))
            if counts[-1] < 1:
                raise ValueError
        except ValueError:
            raise ValueError(f"{word[:40]!r} in {subject} is not a number") from None
    require_readable_shape(subject, (sum(counts),))
    return np.array(values), np.array(counts)


def free_numbers(lines: Sequence[str], subject: str, expected: int | None = None) -> Array:
    """Return the numbers in `lines`. Commas separate them, unless they are decimal marks."""
    parts, total = [], 0
    sample = [line.strip() for line in lines[:_LINES_AT_ONCE]]
    has_decimal_commas = not any(
        "." in line or re.search(r",(?!\d)|,\d+,", line) for line in sample
    )
    for first in range(0, len(lines), _LINES_AT_ONCE):
        text = " ".join(lines[first : first + _LINES_AT_ONCE])
        words = (text if has_decimal_commas else text.replace(",", " ")).split()
        values, counts = _runs(words, subject)
        total += len(values) if counts is None else int(counts.sum())
        require_readable_shape(subject, (total,))
        parts.append((values, counts))
    if expected is not None and total != expected:
        cause = "; the file may be cut short" * (total < expected)
        raise ValueError(f"{subject} has {total:,} values where {expected:,} are expected{cause}")
    expanded = (values if counts is None else values.repeat(counts) for values, counts in parts)
    return np.concatenate([np.empty(0), *expanded])
