"""∫FᵀF dt, from the tracer and from the walks."""

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import cumulative_simpson, cumulative_trapezoid
from support import relative_error, rotation

import flowstretch as fs

FRAMES = "streamline", "cartesian"


def by_quadrature(lines, rule):
    return rule(lines.F.values.mT @ lines.F.values, x=lines.time.values, axis=1, initial=0)


@pytest.mark.parametrize("frame", FRAMES)
def test_shear_and_a_saddle(frame):
    t = np.array([0.5, 3, 9])
    lines = fs.trace(fs.shear_flow(2), [(0, 1)], times=t, frame=frame, mixing=True)
    exact = np.array([[t, t**2], [t**2, t + 4 * t**3 / 3]]).T
    np.testing.assert_allclose(lines.cauchy_green_integral[0], exact, rtol=1e-7)
    lines = fs.trace(fs.saddle_flow(), [(1, 0)], times=t, frame=frame, mixing=True)
    exact = np.array([[np.expm1(2 * t), 0 * t], [0 * t, -np.expm1(-2 * t)]]).T / 2
    np.testing.assert_allclose(lines.cauchy_green_integral[0], exact, rtol=1e-7, atol=1e-12)


@pytest.mark.parametrize("tolerance", [1e-6, 1e-9])
def test_both_frames_meet_the_tolerance(flow, starts, tolerance):
    times = np.linspace(0, 8, 4001)
    exact = fs.trace(flow, starts, times=times, frame="cartesian", tolerance=1e-13)
    integral = by_quadrature(exact, cumulative_simpson)[:, [1000, -1]]
    turn = rotation(exact.initial_heading)[:, None]
    plain = fs.trace(flow, starts, times=[2, 8], frame="cartesian", tolerance=tolerance)
    usual_error = relative_error(plain.F.values, exact.F.values[:, [1000, -1]]).max()
    for frame, truth in zip(FRAMES, (turn.mT @ integral @ turn, integral), strict=True):
        lines = fs.trace(flow, starts, times=[2, 8], frame=frame, tolerance=tolerance, mixing=True)
        errors = relative_error(lines.cauchy_green_integral.values, truth)
        assert errors.max() < 2 * max(usual_error, 8 * tolerance)  # FᵀF doubles an error


def test_by_distance_backward_and_in_other_units(flow, starts):
    lines = fs.trace(flow, starts[:1], distances=[-4, 7], variables="time", mixing=True)
    timed = fs.trace(flow, starts[:1], times=lines.time[0], mixing=True).cauchy_green_integral
    np.testing.assert_allclose(lines.cauchy_green_integral, timed, rtol=1e-6)
    assert timed[0, 0, 0, 0] < 0

    def in_units(unit):
        modes = fs.Flow.from_modes(
            [[1, 1], [1, -2]], [0.5 / unit, 0.2 / unit], [0, 1], (1 / unit, 0)
        )
        return fs.trace(modes, [(0, 0)], times=9 * unit, mixing=True).cauchy_green_integral / unit

    np.testing.assert_allclose(in_units(2.0**-30), in_units(1), rtol=1e-12)


@pytest.mark.filterwarnings("ignore::flowstretch.FlowstretchWarning")
@pytest.mark.parametrize("name", ["levy", "markov", "segment"])
def test_a_walk_gives_the_integral_of_its_own_deformation(name, flow, report):
    walk = {
        "levy": lambda: fs.LevyWalk(stats.gamma(3.5), step=2, speed_scale=3, shear_scale=0.6),
        "markov": lambda: fs.MarkovWalk.from_statistics(report.statistics),
        "segment": lambda: fs.SegmentWalk.from_flow(flow, pieces=2000, seed=0),
    }[name]()
    times = np.linspace(0, 40, 40_001)
    dense = walk.simulate(times, walkers=20, seed=1)
    assert "cauchy_green_integral" not in dense
    chosen = [40_000, 0, 1500, 1501, 17_000]
    lines = walk.simulate(times[chosen], walkers=20, seed=1, mixing=True)
    np.testing.assert_allclose(lines.F, dense.F[:, chosen], rtol=1e-12)
    exact = by_quadrature(dense, cumulative_trapezoid)[:, chosen]
    later = times[chosen] > 0
    assert (
        relative_error(lines.cauchy_green_integral.values[:, later], exact[:, later]).max() < 3e-3
    )
    assert not lines.cauchy_green_integral.sel(time=0).any()
