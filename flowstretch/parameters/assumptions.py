"""Assumptions of the model, and whether the data bears them out."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from flowstretch.common.intervals import Estimate

# Saved files name an assumption by its statement, so the statements may not change.
STATEMENTS = {
    "long_record": "the record is long enough",
    "fine_samples": "the samples resolve λ_c",
    "open_lines": "lines are open",
    "decorrelation": "speed decorrelates",
    "power_law": "p_v has a power-law tail",
    "finite_transit": "the mean transit time is finite",
    "linear_shear": "α̂ ≈ 1, as in the paper",
    "balanced_signs": "shear signs are balanced",
    "independent_signs": "shear signs are independent",
    "shear_law": "shear is a power of speed",
    "flux_weighting": "p_v is the flux-weighted p_e",
    "gaussian_shear": "shear is independent Gaussian noise, as in the Markov walk",
    "one_ensemble": "the fields are alike",
}
OF_ONE_FLOW = {key: each for key, each in STATEMENTS.items() if key != "one_ensemble"}
_OUTCOMES = {True: "holds", False: "fails", None: "undecided"}


class Assumption(NamedTuple):
    """The outcome of testing one assumption. `holds` is None where the data cannot tell."""

    holds: bool | None
    evidence: str

    @property
    def outcome(self) -> str:
        """`holds` as a word: "holds", "fails" or "undecided"."""
        return _OUTCOMES[self.holds]


def near(estimate: Estimate, target: float, margin: float) -> bool | None:
    """Whether a quantity is within `margin` of `target`; None if its interval is too wide."""
    miss = abs(estimate - target)
    if miss.low > margin:
        return False
    return True if miss.value <= margin and miss.high <= 2 * margin else None


def by_statement(assumptions: Mapping[str, Assumption]) -> dict[str, Assumption]:
    return {STATEMENTS[key]: each for key, each in assumptions.items()}


def as_variables(assumptions: Mapping[str, Assumption]) -> dict[str, Any]:
    """Dataset variables, from assumptions by key."""
    columns = {
        "assumption": [STATEMENTS[key] for key in assumptions],
        "outcome": [each.outcome for each in assumptions.values()],
        "evidence": [each.evidence for each in assumptions.values()],
    }
    return {name: ("assumption", np.array(texts, dtype=str)) for name, texts in columns.items()}


def stored_assumptions(data: xr.Dataset) -> dict[str, Assumption]:
    meaning = {word: holds for holds, word in _OUTCOMES.items()}
    keys = {statement: key for key, statement in STATEMENTS.items()}
    columns = (data.variables[name].values for name in ("assumption", "outcome", "evidence"))
    rows = zip(*columns, strict=True)
    return {keys[name]: Assumption(meaning[word], str(why)) for name, word, why in rows}
