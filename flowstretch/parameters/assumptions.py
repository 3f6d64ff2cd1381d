"""Assumptions of the model, and whether the data bears them out."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from flowstretch.common.jackknife import Estimate

_OUTCOMES = {True: "holds", False: "fails", None: "undecided"}


class Assumption(NamedTuple):
    """`holds` is None where the data cannot tell."""

    holds: bool | None
    evidence: str

    @property
    def outcome(self) -> str:
        return _OUTCOMES[self.holds]


def near(estimate: Estimate, target: float, margin: float) -> bool | None:
    """Whether a quantity is within `margin` of `target`; None if its interval is too wide."""
    value, low, high = (end - target for end in estimate)
    if low > margin or high < -margin:
        return False
    return True if abs(value) <= margin and max(-low, high) <= 2 * margin else None


def as_variables(assumptions: Mapping[str, Assumption]) -> dict[str, Any]:
    columns = {
        "assumption": list(assumptions),
        "outcome": [each.outcome for each in assumptions.values()],
        "evidence": [each.evidence for each in assumptions.values()],
    }
    return {name: ("assumption", np.array(texts, dtype=str)) for name, texts in columns.items()}


def stored_assumptions(data: xr.Dataset) -> dict[str, Assumption]:
    meaning = {word: holds for holds, word in _OUTCOMES.items()}
    rows = zip(*(data[name].values for name in ("assumption", "outcome", "evidence")), strict=True)
    return {str(name): Assumption(meaning[word], str(evidence)) for name, word, evidence in rows}
