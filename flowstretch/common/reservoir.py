"""An even sample of several fields, which takes no more memory than that of one."""

import math
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from flowstretch.common.arrays import Array

# A NamedTuple of arrays that have one row for each item
Items = TypeVar("Items", bound=NamedTuple)


def chosen_rows(items: Items, which: Array) -> Items:
    kind: Any = type(items)
    rows: Items = kind(*(part[which] for part in items))
    return rows


class Reservoir(Generic[Items]):
    """Holds about `size` items. Each field has a share of them in proportion to its measure.

    Attributes
    ----------
    items : NamedTuple of arrays
        The items that are held so far.
    fields, halves : arrays
        For each item, the field that it is from, counted from 0, and its half of that field.
    """

    items: Items

    def __init__(self, size: int) -> None:
        self._size, self._total, self._added = size, 0.0, 0
        self._keys = np.empty(0)
        self.fields, self.halves = np.empty((2, 0), np.intp)

    @property
    def is_empty(self) -> bool:
        return not len(self.fields)

    def share_for(self, measure: float) -> int:
        """Return how many items to draw from the next field."""
        return math.ceil(self._size * (measure / (self._total + measure)))

    def add(self, items: Items, halves: Array, measure: float) -> None:
        """Add a field's items: those of its `share_for` draws that succeeded, in random order."""
        count = len(halves)
        # An item's key is the least sampling density, in items per measure, at which it is kept.
        keys = (np.arange(count) + 0.5) / max(count, 1) * self.share_for(measure) / measure
        if self._added:
            kind: Any = type(items)
            items = kind(*map(np.concatenate, zip(self.items, items, strict=True)))
        self._total += measure
        keys = np.append(self._keys, keys)
        kept = keys <= self._size / self._total
        self.items = items if kept.all() else chosen_rows(items, kept)
        self.fields = np.append(self.fields, np.full(count, self._added))[kept]
        self.halves, self._keys = np.append(self.halves, halves)[kept], keys[kept]
        self._added += 1

    def part(self, half: int | None) -> tuple[Items, Array]:
        """Return the items in one half of each field (all items for None), and their fields."""
        if half is None:
            return self.items, self.fields
        kept = self.halves == half
        return chosen_rows(self.items, kept), self.fields[kept]
