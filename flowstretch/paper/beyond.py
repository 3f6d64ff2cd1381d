"""Beyond the paper: the density of r, ν over a range of β, and the exponents of the moments.

The density has two scaling forms. In the bulk, r/t^(α/β) is a sum of many jumps, and tends to a
symmetric stable law of index β/α. In the tail, r/t^α is due to one jump that took a finite share of
the time.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr
from scipy import stats
from scipy.special import gamma

from flowstretch.common.arrays import Array
from flowstretch.common.intervals import bounds, replicated, with_ends
from flowstretch.paper.claims import (
    LATE,
    Claim,
    Ensemble,
    Settings,
    follows,
    gamma_walk,
    has_the_exact_slope,
    late_slope,
    least_favorable,
    simulate,
    slope_tolerance,
)
from flowstretch.stretching.curve import fitted_slope
from flowstretch.theory.exact import exact_moment
from flowstretch.theory.exponents import moment_exponent

_ALPHA = 2.0  # of the density
_BETA = 1.5
_INDEX = _BETA / _ALPHA
# The stable law's scale, from the jumps' tail and the β − 1 steps that are taken in unit time.
_SCALE = ((_BETA - 1) * gamma(1 - _INDEX) * math.cos(math.pi * _INDEX / 2) / gamma(_BETA + 1)) ** (
    1 / _INDEX
)
_TAIL_FACTOR = (_BETA - 1) / (_ALPHA * gamma(_BETA))
_BULK_ORDER = 0.25
_INVERSION_TOLERANCE = 2e-3

# Early enough that steps as long as t, which carry the tail's branch, are still sampled.
_TIMES = np.geomspace(20, 200, 5)
_ALPHAS = (2.0, 3.0)  # of the sweep
_BETAS = (1.25, 1.5, 1.75, 2.25, 2.5, 2.75, 3.5, 4.5, 5.0, 5.5, 7.0, 8.0)
_SPECTRUM_BETA = 2.5
_ORDERS = (0.25, 0.5, 0.75, 1.0, 1.25, 1.5, 1.75, 2.0, 2.5, 3.0, 3.5, 4.0)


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


def _has_exact(order: float) -> bool:
    return order <= 2 or order == 4


def _slopes(alpha: float, beta: float, order: float, ensemble: Ensemble) -> xr.Dataset:
    """One moment's exponent: simulated, exact in the same window, exact late, and predicted."""
    window, exact = (_TIMES[0], _TIMES[-1]), partial(exact_moment, order, alpha=alpha, beta=beta)
    simulated = bounds(fitted_slope(_TIMES, np.log(replicated(ensemble.sums)), window))
    variables = with_ends("simulated", (), simulated) | {"exact": np.nan, "late": np.nan}
    if _has_exact(order):
        variables["exact"] = fitted_slope(_TIMES, np.log([exact(_TIMES).values]), window)[0]
        variables["late"] = late_slope(exact)
    variables["predicted"] = moment_exponent(order, alpha, beta).exponent
    variables["allowed"] = slope_tolerance(alpha, beta, order)
    return xr.Dataset(variables, attrs={"window": window, "late_time": LATE})


def _moments(
    settings: Settings, alpha: float, beta: float, orders: Sequence[float], walkers: int
) -> dict[float, Ensemble]:
    def power(order: float, walks: xr.Dataset) -> Array:
        return np.abs(walks["r"].values) ** order

    quantities = {str(order): partial(power, order) for order in orders}
    results = simulate(gamma_walk(alpha, beta), _TIMES, walkers, settings.seed, quantities)
    return {order: results[str(order)] for order in orders}


def _against_exact(
    subject: str, alpha: float, beta: float, order: float, ensemble: Ensemble
) -> tuple[Claim, Claim]:
    """The claims on the size of a moment, and on its slope."""
    mean, square = (exact_moment(q, _TIMES, alpha, beta).values for q in (order, 2 * order))
    error = np.sqrt((square - mean**2) / ensemble.walkers)
    size = follows(subject, _TIMES, ensemble, mean, error)
    return size, has_the_exact_slope(subject, _TIMES, ensemble, mean)


def _late_claim(statement: str, slopes: xr.Dataset) -> Claim:
    rows = zip(*(slopes[name].values for name in ("predicted", "late", "allowed")), strict=True)
    return least_favorable(
        Claim(statement, *row)._replace(kind="theory", time=LATE) for row in rows
    )


def exponents(settings: Settings) -> tuple[xr.Dataset, list[Claim]]:
    rows = []
    claims: list[Claim] = []
    for alpha in _ALPHAS:
        ensembles = {
            beta: _moments(settings, alpha, beta, [1.0], 4 * settings.walkers)[1.0]
            for beta in _BETAS
        }
        rows.append(
            xr.concat([_slopes(alpha, beta, 1, each) for beta, each in ensembles.items()], "beta")
        )
        subject = f"α = {alpha:g}, {len(_BETAS)} values of β"
        pairs = (_against_exact(f"{subject}: ⟨|r|⟩", alpha, b, 1, ensembles[b]) for b in _BETAS)
        claims += map(least_favorable, zip(*pairs, strict=True))
        claims.append(_late_claim(f"{subject}: the exact slope tends to ν", rows[-1]))
    data = xr.concat(rows, "alpha").assign_coords(alpha=list(_ALPHAS), beta=list(_BETAS))
    fine = np.linspace(1.001, 8.2, 721)
    curve = [[moment_exponent(1, alpha, beta).exponent for beta in fine] for alpha in _ALPHAS]
    return data.assign(theory=(("alpha", "theory_beta"), curve), theory_beta=fine), claims


def spectrum(settings: Settings) -> tuple[xr.Dataset, list[Claim]]:
    alpha, beta = 2.0, _SPECTRUM_BETA
    ensembles = _moments(settings, alpha, beta, _ORDERS, 20 * settings.walkers)
    data = xr.concat([_slopes(alpha, beta, q, each) for q, each in ensembles.items()], "order")
    data = data.assign_coords(order=list(_ORDERS), alpha=alpha, beta=beta)
    subject = f"α = {alpha:g}, β = {beta:g}"
    claims = [
        claim
        for q in (0.5, 2.0)
        for claim in _against_exact(f"{subject}: ⟨|r|^{q:g}⟩", alpha, beta, q, ensembles[q])
    ]
    for branch, orders in (("qα/β", [0.25, 0.5, 0.75, 1]), ("αq + 1 − β", [1.5, 1.75, 2, 4])):
        statement = f"{subject}: exponents for q from {orders[0]:g} to {orders[-1]:g} are {branch}"
        claims.append(_late_claim(statement, data.sel(order=orders)))
    return data, claims
