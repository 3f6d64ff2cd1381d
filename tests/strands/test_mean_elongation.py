"""`mean_elongation`, against exact results and against the same flow without a mask."""

import numpy as np
import pytest
from support import SIGMAS, assert_mean, flow_of, gridded, one_eddy

import flowstretch as fs


def means(flow, times, runs=6, **settings):
    found = (fs.mean_elongation(flow, times, lines=400, seed=k, **settings) for k in range(runs))
    return np.array([each.mean_elongation for each in found])


def test_a_strip_in_simple_shear_at_times_in_any_order():
    times, angle = np.array([3, 0, 1.5]), 0.7
    found = fs.mean_elongation(fs.shear_flow(), times, angle=angle, lines=400, seed=0)
    # Half of the lines run the other way, and have the same σ in their own frame.
    exact = np.hypot(np.cos(angle) + times * np.sin(angle), np.sin(angle))
    np.testing.assert_allclose(found.mean_elongation, exact, rtol=1e-6)
    assert found.time.values.tolist() == times.tolist()
    assert not found.strand_share.any()


def test_strands_grow_with_the_part_of_a_strip_that_is_across_the_flow():
    # Each saddle draws out V·t²·|sin φ| for a unit of area. A second difference leaves that term.
    found = means(one_eddy(256, rows=2), [40, 130, 220], angle=-0.6)
    assert_mean(found @ [1, -2, 1] / (2 * 90**2) * (256 * 16), np.sin(0.6), slack=0.005)


def test_times_that_lines_do_not_reach_have_no_mean():
    x, y = np.arange(0, 20, 0.25), np.arange(0, 6, 0.25)
    channel = flow_of(lambda x, y: y + 0.05 * y**2 + 0 * x, x, y)
    with pytest.warns(fs.TracingWarning, match="before t = 100"):
        found = fs.mean_elongation(channel, [2, 100], angle=np.pi / 2, lines=100, seed=0)
    np.testing.assert_allclose(found.mean_elongation, [np.hypot(1, 0.2), np.nan], rtol=1e-4)


@pytest.mark.slow
def test_a_wall_with_slip_stretches_as_the_same_streamline_in_the_fluid_does():
    def psi(x, y):  # less the mean flow; the unit circles are streamlines
        rows = (y - center for center in (-4, 4, 12, 20))
        return -sum(across * np.exp(1 - (x - 6) ** 2 - across**2) for across in rows)

    x, y = np.arange(0, 32, 0.0625), np.arange(0, 16, 0.0625)
    fluid = flow_of(psi, x + 0.01, y + 0.02, periodic=True, mean=(1, 0))
    data = gridded(fluid, x + 0.01, y + 0.02)[["u", "v"]]
    outside = np.hypot(data.x - 6, data.y % 8 - 4) > 1
    solid = fs.Flow.from_velocity(data.where(outside), periodic=True)
    assert solid.attrs["solids"] == 2
    with_solid, without = (means(each, [8, 16], runs=10) for each in (solid, fluid))
    error = np.hypot(with_solid.std(axis=0, ddof=1), without.std(axis=0, ddof=1)) / np.sqrt(10)
    assert (abs(with_solid.mean(axis=0) - without.mean(axis=0)) < SIGMAS * error).all()
    assert (error < 0.015 * without.mean(axis=0)).all()  # the wall's own term is 7 % at t = 16


@pytest.mark.slow
def test_even_a_large_sample_has_no_mean_once_strands_hold_a_tenth():
    flow, times = fs.spectral_flow((128, 32), velocity_std=0.7, seed=2), [2, 5, 10, 14]
    share = fs.mean_elongation(flow, times, seed=1).strand_share
    lines = fs.trace(flow, fs.inject(flow, 10_000, seed=1), times=times, variables="F")
    with pytest.warns(fs.StrandWarning):
        is_given = fs.elongation_curves(lines).mean_elongation.notnull()
    assert is_given[0]
    assert share[is_given].max() < 0.1 < share[-2]


@pytest.mark.slow
def test_it_is_the_mean_of_a_report_where_a_sample_has_none():
    flow = fs.spectral_flow((512, 64), velocity_std=1, seed=1)
    found = fs.mean_elongation(flow, 100, seed=2).squeeze()
    # Short material lines give 2400 ± 50 over other flows of this kind.
    assert found.mean_elongation_low < 2430 < found.mean_elongation_high < 2800
    with pytest.warns(fs.StrandWarning):
        sample = fs.elongation_curves(fs.trace(flow, fs.inject(flow, 2000, seed=2), times=100))
    assert sample.mean_elongation.isnull()
