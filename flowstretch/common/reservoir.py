"""An even sample of several fields, which takes no more memory than that of one."""

import math
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from flowstretch.common.arrays import Array

# A NamedTuple of arrays that have one row for each item
Items = TypeVar("Items", bound=NamedTuple)


def chosen_rows(items: Items, which: Array) -> Items:
    kind: Any = type(items)
    rows: Items = kind(*(part[which] for part in items))
    return rows


def share_of_draws(size: int, measure: float, earlier: float) -> int:
    """Return how many items to draw from a field, after fields whose measure totals `earlier`."""
    return math.ceil(size * (measure / (earlier + measure)))


@dataclass(frozen=True)
class Reservoir(Generic[Items]):
    """Items of one or more fields. Each field has a share of them in proportion to its measure."""

    items: Items
    fields: Array  # that each item is from, counted from 0
    halves: Array  # of its field
    keys: Array  # the least sampling density, in items per measure, at which each item is kept
    measure: float
    field_count: int = 1

    @classmethod
    def of(cls, items: Items, halves: Array, measure: float, draws: int) -> "Reservoir[Items]":
        """Hold a field's items: those of its `draws` that succeeded, in random order."""
        count = len(halves)
        keys = (np.arange(count) + 0.5) / max(count, 1) * draws / measure
        return cls(items, np.zeros(count, np.intp), halves.astype(np.intp), keys, measure)

    def joined(self, other: "Reservoir[Items]", size: int) -> "Reservoir[Items]":
        """Add other fields, and thin all of them evenly to about `size` items."""
        kind: Any = type(self.items)
        items = kind(*map(np.concatenate, zip(self.items, other.items, strict=True)))
        keys, measure = np.append(self.keys, other.keys), self.measure + other.measure
        kept = keys <= size / measure
        return Reservoir(
            chosen_rows(items, kept),
            np.append(self.fields, other.fields + self.field_count)[kept],
            np.append(self.halves, other.halves)[kept],
            keys[kept],
            measure,
            self.field_count + other.field_count,
        )

    def part(self, half: int | None) -> tuple[Items, Array]:
        """Return the items in one half of each field (all items for None), and their fields."""
        if half is None:
            return self.items, self.fields
        kept = self.halves == half
        return chosen_rows(self.items, kept), self.fields[kept]
