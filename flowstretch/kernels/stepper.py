"""One step of Dormand and Prince's eighth-order method, on all lanes at once."""

from flowstretch.common.arrays import Array
from flowstretch.kernels.compiling import inline
from flowstretch.kernels.equations import write_rates
from flowstretch.kernels.field import PSI, PSI_X, PSI_XX, PSI_XY, PSI_Y, PSI_YY, Field
from flowstretch.kernels.jets import pack_jets
from flowstretch.kernels.packs import Pack, absolute, clamp, filled, load, sqrt, store
from flowstretch.kernels.scout import FAR, scout_ahead
from flowstretch.kernels.sheared_rates import add_shear, fill_scouted_stages
from flowstretch.kernels.state import ABSENT, OTHER_CLOCK, Layout, X, Y
from flowstretch.kernels.tableau import (
    FIFTH_ORDER,
    FIRST_USED,
    HERMITE_TERMS,
    INTERPOLANT,
    QUICK_INTERPOLANT,
    TABLEAU,
    THIRD_ORDER,
)
from flowstretch.kernels.workspace import DENSE_STAGES, DENSE_TERMS, STAGES, Task, Workspace

_TINY = 1e-300  # keeps a divisor from being zero
_SAFETY_FACTOR = 0.72  # times the step that the error allows, so that few are rejected


@inline
def _combined(rates: Array, row: int, weights: int, stages: int) -> Pack:
    result = TABLEAU[weights, 0] * load(rates, (0, row))
    for stage in range(FAR + 1, stages):  # those between have no weight
        result += TABLEAU[weights, stage] * load(rates, (stage, row))
    return result


@inline
def _row_at_stage(work: Workspace, stage: int, row: int) -> Pack:
    """One row of the state at a stage after the first."""
    change = TABLEAU[stage, 0] * load(work.rates, (0, row))
    for earlier in range(FIRST_USED[stage], stage):
        change += TABLEAU[stage, earlier] * load(work.rates, (earlier, row))
    return load(work.state, row) + load(work.step, 0) * change


@inline
def _place_stage(work: Workspace, stage: int, state: Array, rows: int) -> None:
    """Set the first `rows` of the state at which a stage is evaluated."""
    step, rates = load(work.step, 0), work.rates
    dx, dy = TABLEAU[stage, 0] * load(rates, (0, X)), TABLEAU[stage, 0] * load(rates, (0, Y))
    for earlier in range(FIRST_USED[stage], stage):  # two sums at once hide each other's latency
        dx += TABLEAU[stage, earlier] * load(rates, (earlier, X))
        dy += TABLEAU[stage, earlier] * load(rates, (earlier, Y))
    store(state, X, load(work.state, X) + step * dx)
    store(state, Y, load(work.state, Y) + step * dy)
    for row in range(OTHER_CLOCK, rows):
        store(state, row, _row_at_stage(work, stage, row))


@inline
def _complete_history(layout: Layout, work: Workspace, first: int, last: int) -> None:
    """Give the rates of ∫F′ᵀF′ dt their shear, in stages `first` to `last`."""
    shear, history = layout.shear_integral, layout.history
    if first == 0:
        fill_scouted_stages(work.rates, shear)
        add_shear(work.rates, 0, history, load(work.state, shear))
    for stage in range(max(first, FAR + 1), last + 1):
        add_shear(work.rates, stage, history, _row_at_stage(work, stage, shear))
    if first == 0:
        for row in range(history + 1, history + 3):
            store(work.end, row, _row_at_stage(work, STAGES, row))


@inline
def run_stages(field: Field, task: Task, work: Workspace, first: int, last: int) -> None:
    """Compute the rates of stages `first` to `last`. Stage STAGES is the end of the step."""
    layout = task.layout
    by_position = layout.staged_rows == OTHER_CLOCK  # the scout predicts only the position
    for stage in range(first, last + 1):
        state, jets = work.state, work.jets
        if by_position and 0 < stage <= FAR:
            if stage == FAR:
                scout_ahead(field, task, work)
            continue
        if stage > 0:
            at_end = stage == STAGES
            state, jets = (work.end, work.end_jets) if at_end else (work.trial, work.trial_jets)
            _place_stage(work, stage, state, len(state) if at_end else layout.staged_rows)
            pack_jets(field, state, work.scratch, jets, at_end or layout.needs_vorticity)
        write_rates(
            layout, task.by_distance, task.direction, load(work.initial_speed, 0), state, jets,
            work.rates, stage,
        )  # fmt: skip
    if layout.history != ABSENT:
        _complete_history(layout, work, first, last)


@inline
def _least_size(work: Workspace, history: int, row: int) -> Pack:
    """Return the size that a row's error is measured against while the row itself is small."""
    if history != ABSENT and row >= history:  # it has the unit of time, and its own scale
        return sqrt(load(work.end, history) * load(work.end, history + 2)) + _TINY
    return filled(_TINY if row == OTHER_CLOCK else 1.0)


@inline
def estimate_error(layout: Layout, work: Workspace) -> None:
    """Set `work.factor`, and `work.error`: at most 1 for a good step, NaN if it found no data."""
    step, tolerance = load(work.step, 0), load(work.tolerance, 0)
    fifth = third = filled(0.0)
    history = max(layout.history, layout.cartesian_history)
    for row in range(len(work.state)):
        if row < OTHER_CLOCK:
            allowed = load(work.position_tolerance, 0)
        else:
            size = absolute(load(work.end, row))
            allowed = tolerance * (size + _least_size(work, history, row))
        scale = step / allowed
        high = scale * _combined(work.rates, row, FIFTH_ORDER, STAGES + 1)
        low = scale * _combined(work.rates, row, THIRD_ORDER, STAGES + 1)
        fifth += high * high
        third += low * low
    error = fifth / sqrt(fifth + 0.01 * third + _TINY)  # DOP853's blend of its two estimates
    factor = _SAFETY_FACTOR / sqrt(sqrt(sqrt(error)))
    store(work.error, 0, error)
    # The estimate is erratic, so a step grows by only the fourth root of the factor it allows.
    store(work.factor, 0, clamp(factor, 0.0, sqrt(sqrt(factor))))


@inline
def return_to_contour(work: Workspace) -> None:
    """Move the end of the step back onto the contour of ψ that the line started on.

    Shear amplifies any drift across the flow, so removing it buys accuracy for no evaluation.
    """
    jets = work.end_jets
    psi_x, psi_y = load(jets, PSI_X), load(jets, PSI_Y)
    slowness = 1.0 / sqrt(psi_x * psi_x + psi_y * psi_y + _TINY)
    # Near a stagnation point the drift is mostly rounding, so it is trusted only this far.
    limit = 4.0 * load(work.position_tolerance, 0)
    drift = clamp((load(work.contour, 0) - load(jets, PSI)) * slowness, -1.0 * limit, limit)
    dx, dy = drift * slowness * psi_x, drift * slowness * psi_y
    store(work.end, X, load(work.end, X) + dx)
    store(work.end, Y, load(work.end, Y) + dy)
    store(jets, PSI_X, psi_x + load(jets, PSI_XX) * dx + load(jets, PSI_XY) * dy)
    store(jets, PSI_Y, psi_y + load(jets, PSI_XY) * dx + load(jets, PSI_YY) * dy)


@inline
def build_interpolant(field: Field, task: Task, work: Workspace) -> None:
    """Set `work.dense`, the interpolant across the step."""
    weights, stages = QUICK_INTERPOLANT, STAGES + 1
    if not task.quick_samples:
        run_stages(field, task, work, STAGES + 1, DENSE_STAGES - 1)
        weights, stages = INTERPOLANT, DENSE_STAGES
    step = load(work.step, 0)
    for row in range(len(work.state)):
        change = load(work.end, row) - load(work.state, row)
        leaving = step * load(work.rates, (0, row))
        arriving = step * load(work.rates, (STAGES, row))
        store(work.dense, (0, row), change)
        store(work.dense, (1, row), leaving - change)
        store(work.dense, (2, row), 2.0 * change - leaving - arriving)
        for term in range(HERMITE_TERMS, DENSE_TERMS):
            combined = _combined(work.rates, row, weights + term - HERMITE_TERMS, stages)
            store(work.dense, (term, row), step * combined)


@inline
def interpolate(state: Array, dense: Array, row: int, lane: int, fraction: float) -> float:
    """One row of one lane's state, at a fraction of the step."""
    change = 0.0
    for term in range(DENSE_TERMS - 1, -1, -1):
        change = (change + dense[term, row, lane]) * (1.0 - fraction if term % 2 else fraction)
    return state[row, lane] + change
