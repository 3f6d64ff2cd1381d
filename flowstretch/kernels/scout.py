"""One jet that stands in for the first four stages of a step.

Dormand and Prince give those stages no weight in the result, the error or the interpolant. They
serve only to learn the line's motion at two early instants, and the method keeps its eighth order
if that motion is good to h⁴. A jet holds the acceleration beside the velocity, so one jet beyond
the start, and a cubic through both, is as good.
"""

from scipy.integrate import DOP853

from flowstretch.common.arrays import Array
from flowstretch.kernels.compiling import inline
from flowstretch.kernels.equations import motion
from flowstretch.kernels.field import Field
from flowstretch.kernels.jets import WHOLE, pack_jets
from flowstretch.kernels.packs import Pack, filled, load, store
from flowstretch.kernels.state import X, Y
from flowstretch.kernels.workspace import Task, Workspace

NEAR, FAR = 3, 4  # the stages at the two instants
_REACH = float(DOP853.C[FAR])
_SHARE = float(DOP853.C[NEAR]) / _REACH


@inline
def _write_stages(
    rates: Array, row: int, span: Pack, first: tuple[Pack, Pack], last: tuple[Pack, Pack]
) -> None:
    """Hermite's cubic, from the rate and its derivative at both ends of the span."""
    bow = _SHARE * (1 - _SHARE) * span * ((1 - _SHARE) * first[1] - _SHARE * last[1])
    store(rates, (NEAR, row), first[0] + _SHARE**2 * (3 - 2 * _SHARE) * (last[0] - first[0]) + bow)
    store(rates, (FAR, row), last[0])


@inline
def _shortfall(span: Pack, first: tuple[Pack, Pack], last: tuple[Pack, Pack]) -> Pack:
    """How much farther the integral of that cubic goes than the parabola from the start."""
    return span * (0.5 * (last[0] - first[0]) - span * (1 / 12) * (5.0 * first[1] + last[1]))


@inline
def scout_ahead(field: Field, task: Task, work: Workspace) -> None:
    """Set the rates of the position in the stages NEAR and FAR."""
    span, zero = _REACH * load(work.step, 0), filled(0.0)
    x0, y0 = motion(task.by_distance, task.direction, work.jets, zero, zero)
    store(work.trial, X, load(work.state, X) + span * (x0[0] + 0.5 * span * x0[1]))
    store(work.trial, Y, load(work.state, Y) + span * (y0[0] + 0.5 * span * y0[1]))
    pack_jets(field, work.trial, work.scratch, work.trial_jets, WHOLE)

    # The parabola misses the line by h³. The jet's gradient carries the motion over to it.
    x1, y1 = motion(task.by_distance, task.direction, work.trial_jets, zero, zero)
    dx, dy = _shortfall(span, x0, x1), _shortfall(span, y0, y1)
    x1, y1 = motion(task.by_distance, task.direction, work.trial_jets, dx, dy)
    _write_stages(work.rates, X, span, x0, x1)
    _write_stages(work.rates, Y, span, y0, y1)
