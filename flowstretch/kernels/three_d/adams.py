"""Adams' steps, of any lengths, for lines in smooth flows. Each takes one velocity gradient.

The rates at the last few points give a polynomial, whose integral predicts the next state, and the
rates there correct it. The gradient serves twice more. The line's acceleration sharpens the
predicted place, and the velocity is moved on to the corrected one, for a second correction.

The polynomial is in Newton's form. With the spans ψⱼ of the clock back to the j-th point, it is
Σ φⱼ ∏ (s + ψᵢ)/ψᵢ₊₁ over i < j. A point that the line has not had yet is endlessly far back, which
takes its term out, so the order rises by itself.

A step's *plan* holds all that follows from the lengths of the steps. It is made a step ahead, so
that the processor need not wait for it. A step's error therefore steers the step after the next.
"""

import math

import numpy as np

from flowstretch.common.arrays import Array, Triple
from flowstretch.kernels.compiling import inline, kernel
from flowstretch.kernels.packs import ROW, Pack, filled, load, load_quad, load_row, store, total
from flowstretch.kernels.shuffles import one_lane_on, packed, totals
from flowstretch.kernels.three_d.equations import Task, acceleration, moved, plus, rates_of, vector
from flowstretch.kernels.three_d.jets import write_jet
from flowstretch.kernels.three_d.space import BETWEEN, NEXT, NEXT_RATES, STATE, Space, error_weights
from flowstretch.kernels.three_d.spline import fetch_ahead, spline_jet
from flowstretch.kernels.three_d.velocity import SPLINE, Velocity

# The rows of φ₀ to φ₈ come first. With nine points, the corrected state is of order 10.
_PHI, _ACCELERATION, _PLACE = 1, 2 + ROW, 3 + ROW
_PLAN, _NEXT_PLAN, _PLAN_BETWEEN = range(_PLACE + 1, _PLACE + 10, 3)
# A plan has a row of ψ and 1/ψ, one of the terms' integrals and final values, and one of numbers.
_SPANS, _TERMS, _NUMBERS = range(3)
_WAY, _FURTHER_INTEGRAL, _WEIGHT = range(3)  # the weight is that of the rates' miss at the end
_ENDLESS = 1e150
_ERROR_SHARE = 0.1  # of the correction, which is the error of the prediction
_STEPS_AHEAD = 12  # at which the flow's table is fetched
# A step's end, with no weight, and then five Gauss nodes, which integrate every term exactly.
_GAUSS = np.array([[1.0] * ROW, [0.0] * ROW])
_GAUSS[:, 1:6] = np.add(np.polynomial.legendre.leggauss(5), [[1], [0]]) / 2


@inline
def begin(task: Task, space: Space) -> None:
    rows, at = space.rows, space.cursor[0]
    store(rows, _PHI, load(rows, 0))
    for term in range(ROW):
        store(rows, _PHI + 1 + term, filled(0.0))
        rows[_PLAN + _SPANS, term], rows[_PLAN + _SPANS, ROW + term] = _ENDLESS, 1 / _ENDLESS
    store(rows, _ACCELERATION, acceleration(task, load(rows, 0), load(space.jet, 0)))
    rows[_PLAN + _NUMBERS, _WAY], at.growth = 0.0, 2.0
    at.step *= math.sqrt(task.tolerance)  # the first step is of first order


@inline
def _write_plan(rows: Array, plan: int, way: float) -> None:
    """Complete a plan that has its spans, for this way on from the last point."""
    nodes, w = way * load_row(_GAUSS, 0), way * load_row(_GAUSS, 1)
    spans = rows[plan + _SPANS]
    a = nodes * spans[ROW]
    b = a * ((nodes + spans[0]) * spans[ROW + 1])
    c = b * ((nodes + spans[1]) * spans[ROW + 2])
    d = c * ((nodes + spans[2]) * spans[ROW + 3])
    e = d * ((nodes + spans[3]) * spans[ROW + 4])
    f = e * ((nodes + spans[4]) * spans[ROW + 5])
    g = f * ((nodes + spans[5]) * spans[ROW + 6])
    h = g * ((nodes + spans[6]) * spans[ROW + 7])
    store(rows, plan + _TERMS, totals((w * a, w * b, w * c, w * d, w * e, w * f, w * g, w * h)))
    store(rows, (plan + _TERMS, ROW), packed((a[0], b[0], c[0], d[0], e[0], f[0], g[0], h[0])))
    further = h * (nodes + spans[7])  # it is zero at all the points, with a slope of 1 at the last
    integral = total(w * further)
    store(rows, plan + _NUMBERS, packed((way, integral, integral / further[0], 0.0)))


@inline
def _write_next_spans(rows: Array, step: float) -> None:
    earlier = load_row(rows, _PLAN + _SPANS)
    spans = one_lane_on(earlier, 0.0 * earlier) + step
    store(rows, _NEXT_PLAN + _SPANS, spans)
    store(rows, (_NEXT_PLAN + _SPANS, ROW), 1.0 / spans)


@inline
def _weighted(rows: Array, first: float, row: int, column: int) -> Pack:
    """Sum the φ, with these weights. It is done in two halves, for half the wait."""
    early, late = first * load(rows, _PHI), rows[row, column + ROW - 1] * load(rows, _PHI + ROW)
    for term in range(4):
        early += rows[row, column + term] * load(rows, _PHI + 1 + term)
    for term in range(4, ROW - 1):
        late += rows[row, column + term] * load(rows, _PHI + 1 + term)
    return early + late


@inline
def _integral(rows: Array, plan: int) -> Pack:
    return _weighted(rows, rows[plan + _NUMBERS, _WAY], plan + _TERMS, 0)


@inline
def _remember(rows: Array, rates: Pack) -> None:
    """Move the polynomial on to the new point."""
    expected = load(rows, _PHI)
    store(rows, _PHI, rates)
    for term in range(ROW):
        earlier = load(rows, _PHI + 1 + term)
        store(rows, _PHI + 1 + term, rates - expected)
        expected += rows[_PLAN + _TERMS, ROW + term] * earlier
    store(rows, _PLAN + _SPANS, load(rows, _NEXT_PLAN + _SPANS))
    store(rows, _PLAN + _TERMS, load(rows, _NEXT_PLAN + _TERMS))
    store(rows, _PLAN + _NUMBERS, load_quad(rows, _NEXT_PLAN + _NUMBERS))


@inline
def _growth(error_squared: float) -> float:
    """Steer towards 1/64 of the tolerance, and gently, since the errors of even steps cancel.

    A float's bits are nearly its logarithm, and a true power would take long.
    """
    log2 = np.float64(error_squared).view(np.int64) * 2.0**-52 - 1023
    change = -0.007 * (log2 + 12)
    return float(min(1 + change * (1 + change), 2.0))


@inline
def _predict(rows: Array, step: float) -> Triple:
    """Write the predicted state into the row NEXT, and return the sharpened place."""
    if step != rows[_PLAN + _NUMBERS, _WAY]:
        _write_plan(rows, _PLAN, step)
    predicted = load(rows, STATE) + _integral(rows, _PLAN)
    missed = load(rows, _ACCELERATION) - _weighted(rows, 0.0, _PLAN + _SPANS, ROW)
    place = vector(predicted + rows[_PLAN + _NUMBERS, _FURTHER_INTEGRAL] * missed, 0)
    store(rows, NEXT, predicted)
    store(rows, _PLACE, packed((*place, 0.0)))
    return place


@inline
def _jet_at(field: Velocity, space: Space, place: Triple) -> Pack:
    rows, at = space.rows, space.cursor[0]
    if field.form != SPLINE:
        write_jet(field, place, space.scratch, space.jet)
        return load(space.jet, 0)
    ahead = plus(vector(rows[STATE], 0), _STEPS_AHEAD * at.taken, vector(rows[0], 0))
    fetch_ahead(field, ahead, at.steps)
    return spline_jet(field, place, space.scratch)


@inline
def try_step(field: Velocity, task: Task, space: Space) -> bool:
    """Find the next state, or return False if its error is too large. Propose the next step."""
    rows, at = space.rows, space.cursor[0]
    step, place = at.taken, _predict(rows, at.taken)
    _write_next_spans(rows, step)
    jet = _jet_at(field, space, place)
    _write_plan(rows, _NEXT_PLAN, step * at.growth)
    predicted, expected = load(rows, NEXT), _weighted(rows, 1.0, _PLAN + _TERMS, ROW)
    weight, weights = rows[_PLAN + _NUMBERS, _WEIGHT], error_weights(task, rows, predicted)
    correction = weight * (rates_of(task, predicted, jet) - expected)
    error_squared = _ERROR_SHARE**2 * total(correction * correction * weights)
    if not error_squared <= 1:
        at.step = step * (0.8 * error_squared ** (-1 / 16) if error_squared < 1e10 else 0.2)
        at.growth = 1.0
        return False
    at.step, at.growth = step * at.growth, _growth(error_squared)
    jet = moved(jet, predicted - load(rows, _PLACE) + correction)
    rates = rates_of(task, predicted + correction, jet)
    store(rows, NEXT, predicted + weight * (rates - expected))
    store(rows, NEXT_RATES, rates)
    store(rows, _ACCELERATION, acceleration(task, rates, jet))
    _remember(rows, rates)
    return True


@kernel
def interpolate(space: Space, share: float) -> None:
    """Write the state at this share of the step into the row BETWEEN."""
    rows = space.rows
    store(rows, _PLAN_BETWEEN + _SPANS, load(rows, _PLAN + _SPANS))
    _write_plan(rows, _PLAN_BETWEEN, (share - 1) * space.cursor[0].taken)
    store(rows, BETWEEN, load(rows, NEXT) + _integral(rows, _PLAN_BETWEEN))
