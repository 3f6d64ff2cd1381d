"""The walks' arrival times and spreading, against exact results and traced lines."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import ROOT, assert_mean

import flowstretch as fs

TIMES = np.array([0, 0.3, 7, 40])


@pytest.fixture(scope="module")
def walks(flow, report):
    return {
        "levy": fs.LevyWalk.from_statistics(report.statistics),
        "markov": fs.MarkovWalk.from_statistics(report.statistics),
        "segment": fs.SegmentWalk.from_flow(flow, pieces=8000, seed=1),
    }


def test_the_levy_walks_arrivals_are_sums_of_independent_steps():
    walk, shape = fs.LevyWalk(stats.gamma(7), step=2, tortuosity=1.25), 7
    mean, square = 2 / (shape - 1), 4 / ((shape - 1) * (shape - 2))  # of one step's time
    moved = walk.transport(planes=[16, 0, 0.4], times=[20, 60], walkers=40_000, seed=1)
    assert_mean(moved.arrival_time, [10 * mean, 0, mean / 4])
    assert_mean((moved.arrival_time[:, 0] - 10 * mean) ** 2, 10 * (square - mean**2))
    # Steps of one length spread half as much as speeds that are redrawn at random.
    gains = np.diff((moved.x - moved.x.mean("particle")) ** 2)[:, 0] / (2 * 40 * 1.6 / mean)
    assert_mean(gains, 1.6 / 2 * (square / mean**2 - 1))


def test_the_tail_of_a_step_follows_beta():
    moved = fs.LevyWalk(stats.gamma(1.5)).transport(planes=1, walkers=50_000, seed=2)
    assert stats.kstest(moved.arrival_time[:, 0], stats.invgamma(1.5).cdf).pvalue > 1e-4


@pytest.mark.parametrize("name", ["levy", "markov"])
def test_they_are_the_walkers_of_simulate(walks, report, name):
    moved = walks[name].transport(times=TIMES, planes=9, walkers=50, seed=3)
    distance = walks[name].simulate(TIMES, walkers=50, seed=3).distance.values
    np.testing.assert_allclose(moved.x * report.statistics.tortuosity.value, distance, atol=1e-9)


@pytest.mark.parametrize("name", ["levy", "markov", "segment"])
def test_a_walker_is_at_its_plane_when_it_arrives(walks, name):
    arrival = walks[name].transport(planes=[50, 3], walkers=1, seed=4).arrival_time.values[0]
    moved = walks[name].transport(times=arrival, walkers=1, seed=4)
    np.testing.assert_allclose(moved.x[0], [50, 3], rtol=1e-6)
    one, two = (walks[name].transport(planes=5, walkers=99, seed=4, threads=n) for n in (1, 2))
    xr.testing.assert_identical(one, two)


def test_the_tortuosity_is_the_mean_speed_over_the_mean_velocity():
    flow = fs.spectral_flow((128, 96), velocity_std=0.25, mean=(-0.6, 0.8), seed=2)
    exact = (
        flow.sample(*fs.inject(flow, 400_000, weighting="uniform", seed=1).T).speed.mean().item()
    )
    lines = fs.trace(flow, fs.inject(flow, 300, seed=1), distances=np.arange(0, 60, 0.25))
    for found in (
        fs.estimate(flow, samples=100_000, seed=1).tortuosity,
        fs.estimate(lines).tortuosity,
    ):
        assert abs(found - exact) < 2 * (found.high - found.value) < 0.3 * (exact - 1)


def test_a_report_compares_arrivals_and_spreading(report, tmp_path):
    ratios = report.transport / report.transport.sel(source="traced")
    assert (abs(ratios.arrival_quantiles.sel(source="segment") - 1) < 0.1).all()
    assert (abs(ratios.longitudinal_mean - 1) < 0.05).all()
    assert "segment / traced" in report.describe(full=True)
    report.to_netcdf(tmp_path / "report.nc")
    xr.testing.assert_identical(fs.load(tmp_path / "report.nc").transport, report.transport)


def test_a_saved_segment_walk_moves_alike_and_an_earlier_one_says_why_not(walks, tmp_path):
    walks["segment"].to_netcdf(tmp_path / "walk.nc")
    one, other = (
        each.transport(times=9, walkers=20, seed=1)
        for each in (walks["segment"], fs.load(tmp_path / "walk.nc"))
    )
    xr.testing.assert_equal(one, other)
    with pytest.raises(ValueError, match="an earlier release saved it"):
        fs.load(ROOT / "tests/saved/4/segment_walk.nc").transport(times=1, walkers=5)
    with pytest.raises(ValueError, match="must not be negative"):
        walks["levy"].transport(planes=-1, walkers=5)
    with pytest.raises(TypeError, match="give `times` or `planes`"):
        walks["levy"].transport(walkers=5)
