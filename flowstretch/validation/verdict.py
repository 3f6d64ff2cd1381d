"""`Verdict`, and how verdicts are stored."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from flowstretch.common.arrays import Pair

# The prefix of the stored variables, for the verdicts on each elongation
PREFIXES = {"geometric": "", "mean": "mean_"}
_FIELDS = "verdict", "reason", "span_start", "span_end"


class Verdict(str):
    """Whether a walk predicts the traced lines: a string, "agrees", "disagrees" or "inconclusive".

    Attributes
    ----------
    reason : str
        The figures behind it, in a sentence or two.
    span : (float, float)
        The first and the last time that it covers. Both are NaN if no time could be judged.
    """

    reason: str
    span: Pair

    def __new__(
        cls, outcome: str, reason: str = "", span: Pair = (math.nan, math.nan)
    ) -> "Verdict":
        verdict = super().__new__(cls, outcome)
        verdict.reason, verdict.span = reason, (float(span[0]), float(span[1]))
        return verdict

    @property
    def outcome(self) -> str:
        """The verdict as a plain string: "agrees", "disagrees" or "inconclusive"."""
        return str.__str__(self)

    def __repr__(self) -> str:
        return f"Verdict({self.outcome!r}, {self.reason!r})"


def describe_span(span: Pair) -> str:
    return "no time" if math.isnan(span[0]) else f"{span[0]:.3g} ≤ t ≤ {span[1]:.3g}"


def verdict_variables(verdicts: Mapping[str, Mapping[str, Verdict]]) -> dict[str, Any]:
    """Dataset variables on `model`, from verdicts by model and then by elongation."""
    variables: dict[str, Any] = {"model": np.array(list(verdicts), dtype=str)}
    for of, prefix in PREFIXES.items():
        rows = [(each[of].outcome, each[of].reason, *each[of].span) for each in verdicts.values()]
        for column, (name, kind) in enumerate(zip(_FIELDS, (str, str, float, float), strict=True)):
            variables[prefix + name] = "model", np.array([row[column] for row in rows], dtype=kind)
    return variables


def stored_verdicts(data: xr.Dataset, of: str) -> dict[str, Verdict]:
    """Read the verdicts by model. Formats before 3 have no spans, and no verdicts on the mean."""
    defaults = "inconclusive", "The release that made this result did not judge it.", np.nan, np.nan
    verdicts = {}
    for model in data["model"].values:
        row = data.sel(model=model)
        outcome, reason, first, last = (
            np.asarray(row.get(PREFIXES[of] + name, default)).item()
            for name, default in zip(_FIELDS, defaults, strict=True)
        )
        verdicts[str(model)] = Verdict(outcome, reason, (first, last))
    return verdicts
