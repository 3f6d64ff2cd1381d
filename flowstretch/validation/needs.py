"""What it would take to get a verdict."""

from typing import NamedTuple

from flowstretch.validation.split import Split


class Extent(NamedTuple):
    """How much one field offers."""

    duration: float  # for which its lines are usable
    eddies_across: float

    @classmethod
    def of(cls, halves: Split) -> "Extent":
        return cls(halves.duration, halves.eddies_across)


class Needs:
    @classmethod
    def stored(cls, c):
        return None
