"""`Verdict`, and how verdicts are stored."""

import math
from typing import Any

import numpy as np
import xarray as xr

from flowstretch.common.arrays import Pair

# The prefix of the stored variables, for the verdicts on each elongation
PREFIXES = {"geometric": "", "mean": "mean_"}
FIELDS = "verdict", "reason", "span_start", "span_end"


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


Verdicts = dict[str, dict[str, Verdict]]  # by elongation, "geometric" or "mean", and then by walk


def describe_span(span: Pair) -> str:
    return "no time" if math.isnan(span[0]) else f"{span[0]:.3g} ≤ t ≤ {span[1]:.3g}"


def verdict_variables(verdicts: Verdicts) -> dict[str, Any]:
    """Return the Dataset variables, on `model`, in which verdicts are saved."""
    variables: dict[str, Any] = {"model": np.array(list(verdicts["geometric"]), dtype=str)}
    for of, prefix in PREFIXES.items():
        rows = [(each.outcome, each.reason, *each.span) for each in verdicts[of].values()]
        for column, (name, kind) in enumerate(zip(FIELDS, (str, str, float, float), strict=True)):
            variables[prefix + name] = "model", np.array([row[column] for row in rows], dtype=kind)
    return variables


def stored_verdicts(data: xr.Dataset) -> Verdicts:
    verdicts: Verdicts = {}
    for of, prefix in PREFIXES.items():
        columns = (data[prefix + name].values.tolist() for name in FIELDS)
        rows = zip(data["model"].values.tolist(), *columns, strict=True)
        verdicts[of] = {model: Verdict(word, why, (a, b)) for model, word, why, a, b in rows}
    return verdicts
