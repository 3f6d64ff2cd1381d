"""Dormand and Prince's steps of order 8, for flows of cells and for particles.

They need no history, so a kick or the layer at a face costs them little.
"""

import math

from flowstretch.common.arrays import Array
from flowstretch.kernels.compiling import inline, kernel
from flowstretch.kernels.packs import Pack, filled, load, store, total
from flowstretch.kernels.tableau import (
    FIFTH_ORDER,
    HERMITE_TERMS,
    INTERPOLANT,
    TABLEAU,
    THIRD_ORDER,
)
from flowstretch.kernels.three_d.cells import AIM, over_clear_way
from flowstretch.kernels.three_d.equations import Task, plus, vector
from flowstretch.kernels.three_d.space import (
    BETWEEN,
    NEXT,
    NEXT_RATES,
    STATE,
    Space,
    error_weights,
    evaluate,
)
from flowstretch.kernels.three_d.velocity import Velocity
from flowstretch.kernels.workspace import DENSE_STAGES, DENSE_TERMS, STAGES

_TERMS = DENSE_STAGES  # the interpolant's first row, after the stages' rates


@inline
def _weighted(rows: Array, weights: int, stages: int) -> Pack:
    result = filled(0.0)
    for stage in range(stages):
        result += TABLEAU[weights, stage] * load(rows, stage)
    return result


@kernel
def try_step(field: Velocity, task: Task, space: Space) -> bool:
    """Find the next state, or return False if its error is too large. Propose the next step."""
    rows, at = space.rows, space.cursor[0]
    for stage in range(1, STAGES + 1):
        store(rows, NEXT, load(rows, STATE) + at.taken * _weighted(rows, stage, stage))
        evaluate(field, task, space, NEXT, stage)
    weights, at.has_terms = error_weights(task, rows, load(rows, NEXT)), 0
    of_fifth, of_third = (
        _weighted(rows, FIFTH_ORDER, STAGES + 1),
        _weighted(rows, THIRD_ORDER, STAGES + 1),
    )
    fifth, third = total(weights * of_fifth * of_fifth), total(weights * of_third * of_third)
    error = at.taken * fifth / math.sqrt(fifth + 0.01 * third + 1e-300)
    growth = min(0.9 * error ** (-1 / 8), 5.0)
    at.step = at.taken * (growth if growth > 0.2 and not math.isnan(error) else 0.2)
    store(rows, NEXT_RATES, load(rows, STAGES))
    place = vector(rows[STATE], 0)
    excess = over_clear_way(field, place, plus(vector(rows[NEXT], 0), -1.0, place))
    if excess > 1:
        at.step = min(at.step, at.taken * AIM / excess)
    return error <= 1 and excess <= 1


@kernel
def interpolate(field: Velocity, task: Task, space: Space, share: float) -> None:
    """Write the state at this share of the step into the row BETWEEN."""
    rows, at = space.rows, space.cursor[0]
    if not at.has_terms:
        for stage in range(STAGES + 1, DENSE_STAGES):
            store(rows, BETWEEN, load(rows, STATE) + at.taken * _weighted(rows, stage, stage))
            evaluate(field, task, space, BETWEEN, stage)
        change, at.has_terms = load(rows, NEXT) - load(rows, STATE), 1
        store(rows, _TERMS, change)
        store(rows, _TERMS + 1, at.taken * load(rows, 0) - change)
        store(rows, _TERMS + 2, 2.0 * change - at.taken * (load(rows, 0) + load(rows, STAGES)))
        for term in range(HERMITE_TERMS, DENSE_TERMS):
            weights = INTERPOLANT + term - HERMITE_TERMS
            store(rows, _TERMS + term, at.taken * _weighted(rows, weights, DENSE_STAGES))
    result = filled(0.0)
    for term in range(DENSE_TERMS - 1, -1, -1):
        result = (result + load(rows, _TERMS + term)) * (1 - share if term % 2 else share)
    store(rows, BETWEEN, load(rows, STATE) + result)
