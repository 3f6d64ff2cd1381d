"""The mean of `validate`, against exact laws, very many lines and material lines."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import SIGMAS, assert_mean, flow_of, gridded, one_eddy, past_a_cylinder

import flowstretch as fs
from flowstretch.common.alerts import collected_warnings
from flowstretch.common.progress import progress_bar
from flowstretch.validation.settings import checked_settings
from flowstretch.validation.split import split_flow
from flowstretch.validation.traced import average_lines, trace_field


def starts_in(flow, count):
    rng = np.random.default_rng(0)
    return split_flow(flow, count, rng).injector.draw(count, rng)


def means(flow, times, runs=8, lines=600):
    """The traced curves of `validate`, for several seeds, without the cost of its statistics."""

    def curves(seed, bar):
        settings = checked_settings(lines=lines, times=times, walkers=2, seed=seed)
        split = split_flow(flow, lines, np.random.default_rng(seed))
        sums = trace_field(split, 0, 1, None, settings=settings, is_single=True, bar=bar)
        with collected_warnings():  # some flows are traced until they wrap, on purpose
            traced = average_lines(sums, settings, ["flow 0"])
        return traced.whole.dataset().assign(
            strand_share=("time", traced.strand_share),
            strand_law=("time", traced.strand_law),
            saddle_density=traced.saddle_density,
        )

    with progress_bar(None, 1) as bar:
        return xr.concat([curves(seed, bar) for seed in range(runs)], "seed")


def twice(flow):
    _, width, _, height = flow.bounds
    x, y = np.arange(0, width, 0.25), np.arange(0, 2 * height, 0.25)
    return flow_of(lambda x, y: flow.sample(x, y).psi.values - y, x, y, periodic=True, mean=(1, 0))


def assert_same_mean(first, second):
    first, second = np.asarray(first), np.asarray(second)
    error = np.hypot(stats.sem(first), stats.sem(second))
    assert (abs(first.mean(0) - second.mean(0)) < SIGMAS * error).all(), (
        first.mean(0),
        second.mean(0),
    )
    return error / second.mean(0)


def short_lines(flow, count, length):
    """The two ends of lines at flux-weighted places and uniform angles."""
    starts, angles = starts_in(flow, count), np.pi * np.random.default_rng(0).random(count)
    halves = length / 2 * np.column_stack([np.cos(angles), np.sin(angles)])
    return np.stack([starts - halves, starts + halves], axis=1)


def elongations(flow, lines, times):
    return np.array(
        [fs.material_line(flow, ends, times, tolerance=0.02).elongation.values for ends in lines]
    )


def test_one_eddy_gives_the_strand_law():
    # Away from the eddy V = 1. A second difference in time leaves only the term in t².
    curves = means(one_eddy(512, rows=2), [100, 300, 500])
    growth = 2 / np.pi / (512 * 16)
    assert_mean(curves.mean_elongation.values @ [1, -2, 1] / (2 * 200**2 * growth), 1, slack=0.005)
    # The density is per area of open flow, and the eddy takes under a thousandth of the box.
    assert_mean(curves.saddle_density * 512 * 16, 1, slack=0.001)
    law = fs.theory.strand_law([100, 300, 500], 1 / (512 * 16), 1, 1)
    np.testing.assert_allclose(law, growth * law.time**2)
    assert_mean(curves.strand_law / law, 1, slack=0.005)
    assert (curves.strand_share[:, -1] > 0.8).all()


def test_it_is_the_integral_over_all_starts_where_a_slow_spot_carries_it():
    def bumps(x, y):  # the speed falls to 0.03 beside each, and nowhere to zero
        return 1.6 * np.exp(-((x - 8 - (y % 8 - 4) / 2) ** 2 + (y % 8 - 4) ** 2) / 2)

    x, y = np.arange(0, 32, 0.2), np.arange(0, 16, 0.2)
    flow, random = flow_of(bumps, x, y, periodic=True, mean=(1, 0)), np.random.default_rng(0)
    reference = []
    for shift in random.random((8, 2)):  # a shifted lattice is an unbiased rule of integration
        starts = (32, 8) * ((np.arange(10946)[:, None] * (6765, 1) / 10946 + shift) % 1)
        lines = fs.trace(flow, starts, times=[20], tolerance=1e-5, variables="F")
        speed = flow.sample(*starts.T).speed.values
        strips = fs.elongation(lines, np.arange(16) * np.pi / 16).mean("angle")
        reference.append(speed @ strips.values / speed.sum())
    errors = assert_same_mean(means(flow, [20]).mean_elongation, reference)
    assert errors.max() < 0.02


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "times"),
    [
        (lambda: fs.spectral_flow((48, 12), velocity_std=0.5, seed=1), [2, 6]),
        (
            lambda: fs.darcy_flow(
                fs.random_conductivity((48, 12), marginal=stats.gamma(1.5), seed=1)
            ),
            [3, 25],
        ),
    ],
)
def test_it_is_that_of_very_many_lines_where_those_miss_nothing(make, times):
    flow = twice(make())
    lines = fs.trace(
        flow, fs.inject(flow, 200_000, seed=0), times=times, tolerance=1e-5, variables="F"
    )
    groups = [fs.elongation_curves(lines.isel(line=slice(k, None, 16))) for k in range(16)]
    errors = assert_same_mean(
        means(flow, times).mean_elongation, [each.mean_elongation for each in groups]
    )
    assert errors.max() < 0.03


@pytest.mark.slow
@pytest.mark.parametrize(("deviation", "length"), [(0.5, 0.3), (1, 0.15)])
def test_it_is_that_of_short_material_lines(deviation, length):
    flow, times = twice(fs.spectral_flow((128, 16), velocity_std=deviation, seed=1)), [15, 60]
    lines = elongations(flow, short_lines(flow, 400, length), times)
    assert assert_same_mean(means(flow, times).mean_elongation, lines).max() < 0.12


@pytest.mark.slow
def test_and_so_it_is_behind_a_cylinder():
    # All starts are upstream of the solid, since a material line loses the part that touches it.
    flow, times = past_a_cylinder(np.arange(-140, 301) / 10 + 0.013, np.arange(-45, 26) / 10), [28]
    lines = short_lines(flow, 60_000, 0.1)
    ends = flow.sample(*lines.reshape(-1, 2).T).psi.values.reshape(-1, 2)
    offsets = ends - fs.stagnation_points(flow).psi.values[0]
    # Under 1 % of the lines cross the dividing streamline, and they carry most of the mean. So
    # each of ten groups is sorted into those, their neighbors and the rest, and samples all three.
    kinds = np.select([offsets.prod(1) < 0, abs(offsets).min(1) < 0.1], [0, 1], default=2)
    with pytest.warns(fs.TracingWarning):  # a few reach over the edge
        reference = [
            sum(
                (kind == k).mean() * elongations(flow, group[kind == k][:25], times).mean(0)
                for k in range(3)
            )
            for group, kind in zip(np.split(lines, 10), np.split(kinds, 10), strict=True)
        ]
    curves = means(flow, times)
    assert assert_same_mean(curves.mean_elongation, reference).max() < 0.11
    assert (curves.strand_share > 0.5).all()


@pytest.mark.slow
def test_its_interval_covers_the_scatter_between_flows():
    flows = (fs.spectral_flow((256, 64), velocity_std=0.3, seed=100 + seed) for seed in range(40))
    curves = xr.concat([means(flow, [3, 10, 30, 100], 1, 1000) for flow in flows], "seed")
    pooled = curves.mean_elongation.mean("seed")
    covered = (curves.mean_elongation_low <= pooled) & (pooled <= curves.mean_elongation_high)
    assert covered.mean("seed").min() >= 0.85


@pytest.mark.slow
def test_a_periodic_field_with_a_solid():
    flow = one_eddy(64, rows=2)
    data = gridded(flow, np.arange(0, 64, 0.125), np.arange(0, 32, 0.125))
    saddle = fs.stagnation_points(flow).swap_dims(point="kind").sel(kind="saddle").isel(kind=0)
    psi, height = data.psi - 16 * (data.y // 16), data.y % 16
    inside = (psi > saddle.psi % 16) & (abs(data.x - 12) < 2) & (height < saddle.y % 16)
    grains = fs.Flow.from_velocity(data[["u", "v"]].where(~inside), periodic=True)
    assert grains.attrs["solids"] == 2
    # The solid takes the place of the eddy, and pins as much. A second difference in time
    # leaves the term in t².
    curves = [means(each, [20, 40, 60], runs=6) for each in (grains, flow)]
    assert assert_same_mean(*(each.mean_elongation.values @ [1, -2, 1] for each in curves)) < 0.1
    assert_mean(curves[0].saddle_density, 1 / (64 * 16), slack=0.02 / (64 * 16))


def test_the_report_says_that_strands_carry_the_mean(report):
    last = report.curves.isel(time=-1)
    ratio = last.mean_elongation.sel(source="traced") / last.strand_law
    assert 0.9 < ratio < 1.3  # the rest of the mean grows more slowly, and is still there
    assert 0.5 < report.strand_share < 1
    assert report.summary()["strand_share"] == report.strand_share
    assert "exponent does not apply to this mean" in " ".join(report.describe(full=True).split())
    assert last.largest_share.sel(source="traced") < 0.05
    assert "strand law" in [line.get_label() for line in report.plot().axes[5].lines]


@pytest.mark.slow
def test_a_flow_without_saddles_has_no_strands():
    flow = fs.darcy_flow(fs.random_conductivity((48, 24), log_variance=2, seed=1))
    report = fs.validate(flow, lines=100, walkers=100, seed=0)
    assert report.strand_share == 0
    assert not report.curves.strand_law.any()
    assert "trand" not in repr(report)


def test_saddles_in_a_row_share_their_strands():
    # Each eddy's separatrix runs into the next one's saddle, so the length grows only as t.
    cell, x, y = one_eddy(32), np.arange(0, 256, 0.25), np.arange(0, 32, 0.25)
    row = flow_of(lambda x, y: cell.sample(x, y).psi.values - y, x, y, periodic=True, mean=(1, 0))
    curves = means(row, [100, 200], runs=1)
    assert not curves.strand_law.any()
    assert curves.growth_exponent < 1.5


def test_a_sampled_mean_loses_its_name_once_strands_matter(flow, starts, tmp_path):
    lines = fs.trace(flow, starts, times=[1, 3, 60, 100])
    early = fs.elongation_curves(lines.isel(time=[0, 1]))
    assert np.isfinite(tuple(fs.growth(lines, of="geometric").exponent)).all()
    fs.plot_elongation(lines)

    def warned(average):
        with pytest.warns(fs.TailWarning) as caught:
            result = average(lines)
        assert any(
            each.category is fs.StrandWarning and "time = 60" in str(each.message)
            for each in caught
        )
        return result

    curves = warned(fs.elongation_curves)
    np.testing.assert_array_equal(curves.mean_elongation, [*early.mean_elongation, np.nan, np.nan])
    by_angles = fs.elongation(lines, np.linspace(0, np.pi, 2000, endpoint=False))
    sampled = by_angles.isel(line=(lines.orbit != "closed").values).mean(["line", "angle"])
    np.testing.assert_allclose(curves.sampled_mean_elongation, sampled, rtol=1e-4)
    assert curves.growth_exponent.isnull() & curves.mean_elongation_high[-1].isnull()
    curves.to_netcdf(tmp_path / "curves.nc")
    assert "saddles" in fs.load(tmp_path / "curves.nc").not_measurable

    growth = warned(fs.growth)
    assert np.isnan(tuple(growth.exponent)).all()
    assert growth.dataset.sampled_exponent == pytest.approx(curves.sampled_growth_exponent.item())
    assert "not measurable" in repr(growth)
    moments = warned(lambda lines: fs.elongation_moments(lines, [0.1, 1, 1.5]))
    assert moments.moment.isel(time=-1).isnull().values.tolist() == [False, True, True]
    np.testing.assert_allclose(moments.sampled_moment.sel(order=1), curves.sampled_mean_elongation)
    assert "sample" in warned(lambda lines: fs.plot_elongation(lines, of="mean")).get_ylabel()


def test_sampled_lines_warn_of_solids_and_not_in_a_weak_flow():
    weak = fs.spectral_flow((256, 32), velocity_std=0.1, seed=1)
    assert fs.elongation_curves(fs.trace(weak, fs.inject(weak, 50, seed=0), times=200)).lines == 50
    flow = past_a_cylinder(np.arange(-40, 601) / 10, np.arange(-25, 26) / 10)
    lines = fs.trace(flow, fs.inject(flow, 200, bounds=(-3, -3, -2, 2), seed=0), times=50)
    with pytest.warns(fs.StrandWarning):
        fs.elongation_curves(lines)
