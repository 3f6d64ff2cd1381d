"""Adams' steps, of any lengths, for lines in smooth flows. Each takes one velocity gradient.

The rates at the last few points give a polynomial, whose integral predicts the next state, and the
rates there correct it. The gradient then moves the velocity to the corrected place, which makes
the steps as stable as a second evaluation would.

The polynomial is in Newton's form. With the spans ψⱼ of the clock back to the j-th point, it is
Σ φⱼ ∏ (s + ψᵢ)/ψᵢ₊₁ over i < j. A point that the line has not had yet is endlessly far back, which
takes its term out, so the order rises by itself.
"""

import math

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.kernels.compiling import inline, kernel
from flowstretch.kernels.packs import QUAD, Pack, filled, load, load_quad, store, total
from flowstretch.kernels.three_d.equations import (
    Task,
    gradient_times,
    plus,
    vector,
    write,
    write_rates,
)
from flowstretch.kernels.three_d.space import BETWEEN, NEXT, NEXT_RATES, STATE, Space, error_weights
from flowstretch.kernels.three_d.velocity import SPLINE, Velocity, fetch_ahead, write_jet

_POINTS = 9  # the corrected state is of one order more
_PHI = 1  # the first of the rows of φ
# ψ from ψ₀ = 0 on, and one over ψ from ψ₁ on. The step that is tried has new ones, from ψ₁ on.
_SPANS, _INVERSES, _NEW_SPANS, _NEW_INVERSES, _RATIOS = range(_POINTS + 2, _POINTS + 7)
_ENDLESS = 1e150
_ERROR_SHARE = 0.1  # of the correction, which is the error of the prediction
_STEPS_AHEAD = 8  # at which the flow's table is fetched
# Four nodes miss only the two last terms, and those by a negligible share.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(QUAD)
_GAUSS = np.array([(1 + _NODES) / 2, _WEIGHTS / 2])


@inline
def begin(task: Task, space: Space) -> None:
    rows, at = space.rows, space.cursor[0]
    store(rows, _PHI, load(rows, 0))
    for term in range(1, _POINTS):
        store(rows, _PHI + term, filled(0.0))
    store(rows, _SPANS, filled(_ENDLESS))
    store(rows, _INVERSES, filled(1 / _ENDLESS))
    rows[_SPANS, 0] = 0.0
    at.step *= math.sqrt(task.tolerance)  # the first step is of first order


@inline
def _integral(rows: Array, way: float, terms: int) -> Pack:
    nodes, product = way * load_quad(_GAUSS, 0), way * load_quad(_GAUSS, 1)
    result = way * load(rows, _PHI)
    for term in range(1, terms):
        product *= (nodes + rows[_SPANS, term - 1]) * rows[_INVERSES, term - 1]
        result += total(product) * load(rows, _PHI + term)
    return result


@inline
def _extrapolated(rows: Array, step: float) -> tuple[Pack, float]:
    """Return the rates at the step's end, and the weight of their miss in the correction."""
    nodes, product = step * load_quad(_GAUSS, 0), step * load_quad(_GAUSS, 1)
    rates, ratio = filled(0.0), 1.0
    for term in range(_POINTS):
        rates += ratio * load(rows, _PHI + term)
        product *= (nodes + rows[_SPANS, term]) * rows[_NEW_INVERSES, term]
        rows[_RATIOS, term] = ratio
        ratio *= rows[_NEW_SPANS, term] * rows[_INVERSES, term]
    return rates, total(product)


@inline
def _remember(rows: Array) -> None:
    """Move the polynomial on to the new point."""
    difference = load(rows, NEXT_RATES)
    for term in range(_POINTS):
        earlier = load(rows, _PHI + term)
        store(rows, _PHI + term, difference)
        difference -= rows[_RATIOS, term] * earlier
        rows[_SPANS, term + 1] = rows[_NEW_SPANS, term]
    store(rows, _PHI + _POINTS, difference)
    store(rows, _INVERSES, load(rows, _NEW_INVERSES))


@inline
def _growth(error_squared: float) -> float:
    """Steer gently towards a sixteenth of the tolerance.

    A float's bits are nearly its logarithm, and the next step would wait long for a true power.
    """
    log2 = np.float64(error_squared).view(np.int64) * 2.0**-52 - 1023
    change = -0.015 * (log2 + 8)
    return float(min(1 + change * (1 + change), 2.0))


@inline
def try_step(field: Velocity, task: Task, space: Space) -> bool:
    """Find the next state, or return False if its error is too large. Propose the next step."""
    rows, at, jet = space.rows, space.cursor[0], space.jet
    step = at.taken
    spans = load(rows, _SPANS) + step
    store(rows, _NEW_SPANS, spans)
    store(rows, _NEW_INVERSES, 1.0 / spans)
    predicted = load(rows, STATE) + _integral(rows, step, _POINTS)
    store(rows, NEXT, predicted)
    place, (expected, weight) = vector(rows[NEXT], 0), _extrapolated(rows, step)
    weights = error_weights(task, rows, predicted)
    if field.form == SPLINE:
        ahead = plus(vector(rows[STATE], 0), _STEPS_AHEAD * step, vector(rows[0], 0))
        fetch_ahead(field, ahead, at.steps)
    write_jet(field, place, space.scratch, jet)
    write_rates(task, rows[NEXT], jet, rows[NEXT_RATES])
    correction = weight * (load(rows, NEXT_RATES) - expected)
    error_squared = _ERROR_SHARE**2 * total(correction * correction * weights)
    if not error_squared <= 1:
        at.step = step * (0.8 * error_squared ** (-1 / 16) if error_squared < 1e10 else 0.2)
        return False
    at.step = step * _growth(error_squared)
    store(rows, NEXT, predicted + correction)
    moved = plus(vector(rows[NEXT], 0), -1.0, place)
    write(jet, 0, plus(vector(jet, 0), 1.0, gradient_times(jet, moved)))
    write_rates(task, rows[NEXT], jet, rows[NEXT_RATES])
    _remember(rows)
    return True


@kernel
def interpolate(space: Space, share: float) -> None:
    """Write the state at this share of the step into the row BETWEEN."""
    rows, way = space.rows, (share - 1) * space.cursor[0].taken
    store(rows, BETWEEN, load(rows, NEXT) + _integral(rows, way, _POINTS + 1))
