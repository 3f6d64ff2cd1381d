"""Beyond the paper: the two scaling forms of the density of r.

In the bulk, r/t^(α/β) is a sum of many jumps, and tends to a symmetric stable law of index β/α.
In the tail, r/t^α is due to one jump that took a finite share of the time.
"""

import math

import numpy as np
import xarray as xr
from scipy import stats
from scipy.special import gamma

from flowstretch.common.arrays import Array
from flowstretch.studies.paper.claims import LATE, Claim, Settings, follows, gamma_walk, simulate
from flowstretch.walks.theory.exact import exact_moment

_ALPHA, _BETA = 2.0, 1.5
_INDEX = _BETA / _ALPHA
# The stable law's scale, from the jumps' tail and the β − 1 steps that are taken in unit time.
_SCALE = ((_BETA - 1) * gamma(1 - _INDEX) * math.cos(math.pi * _INDEX / 2) / gamma(_BETA + 1)) ** (
    1 / _INDEX
)
_TAIL_FACTOR = (_BETA - 1) / (_ALPHA * gamma(_BETA))
_BULK_ORDER = 0.25
_INVERSION_TOLERANCE = 2e-3


def _histogram(walks: xr.Dataset, exponent: float, edges: Array) -> Array:
    """Counts on (1, time, class), as if from one walker."""
    scaled = np.abs(walks["r"].values) / walks["time"].values ** exponent
    return np.array([[np.histogram(column, edges)[0] for column in scaled.T]])


def _claims_on_the_limits() -> list[Claim]:
    q = _BULK_ORDER
    stable = (
        (2 * _SCALE) ** q
        * gamma((1 + q) / 2)
        * gamma(1 - q / _INDEX)
        / gamma(1 - q / 2)
        / math.sqrt(math.pi)
    )
    tail = _TAIL_FACTOR * (1 / (2 - _INDEX) - 1 / (2 - _INDEX + 1 / _ALPHA))
    bulk, square = (exact_moment(order, LATE, _ALPHA, _BETA).item() for order in (q, 2))
    return [
        Claim(
            f"the bulk's form gives the exact ⟨|r|^{q}⟩, scaled",
            stable,
            bulk / LATE ** (q / _INDEX),
            _INVERSION_TOLERANCE * stable,
            "theory",
            LATE,
        ),
        Claim(
            "the tail's form gives the exact ⟨r²⟩, scaled",
            tail,
            square / LATE ** (2 * _ALPHA + 1 - _BETA),
            _INVERSION_TOLERANCE * tail,
            "theory",
            LATE,
        ),
    ]


def density(settings: Settings) -> tuple[xr.Dataset, list[Claim]]:
    times = np.array([1e2, 1e3, 1e4])
    edges = {"bulk": np.geomspace(1e-2, 1e3, 36), "tail": np.geomspace(1e-5, 1, 41)}
    quantities = {
        "bulk": lambda walks: _histogram(walks, 1 / _INDEX, edges["bulk"]),
        "tail": lambda walks: _histogram(walks, _ALPHA, edges["tail"]),
        "moment": lambda walks: np.abs(walks["r"].values) ** _BULK_ORDER,
    }
    results = simulate(
        gamma_walk(_ALPHA, _BETA), times, 5 * settings.walkers, settings.seed, quantities
    )
    bulk, tail = (np.sqrt(each[1:] * each[:-1]) for each in edges.values())
    fine = np.geomspace(1e-5, 0.995, 400)
    data = xr.Dataset(
        {
            "bulk_density": (("time", "bulk"), results["bulk"].mean / np.diff(edges["bulk"])),
            "tail_density": (
                ("time", "tail"),
                results["tail"].mean / np.diff(edges["tail"]) * times[:, None] ** (_BETA - 1),
            ),
            "bulk_limit": ("bulk", 2 * stats.levy_stable.pdf(bulk, _INDEX, 0, scale=_SCALE)),
            "tail_limit": (
                "fine_tail",
                _TAIL_FACTOR * fine ** (-1 - _INDEX) * (1 - fine ** (1 / _ALPHA)),
            ),
        },
        {
            "time": times,
            "bulk": bulk,
            "tail": tail,
            "fine_tail": fine,
            "alpha": _ALPHA,
            "beta": _BETA,
        },
    )
    exact = exact_moment(_BULK_ORDER, times, _ALPHA, _BETA).values
    subject = f"α = {_ALPHA:g}, β = {_BETA:g}: ⟨|r|^{_BULK_ORDER}⟩"
    return data, [
        follows(subject, times, results["moment"], exact, results["moment"].error),
        *_claims_on_the_limits(),
    ]
