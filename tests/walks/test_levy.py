import tracemalloc

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import REFERENCE_TIMES, SIGMAS, WALK_REFERENCE, assert_mean, synthetic_lines

import flowstretch as fs


@pytest.mark.parametrize("beta", WALK_REFERENCE)
def test_reference_moments(beta):
    walkers, (mean, square) = 100_000, np.array(WALK_REFERENCE[beta])
    r = fs.LevyWalk(stats.gamma(beta)).simulate(REFERENCE_TIMES, walkers=walkers, seed=1).r.values
    error = np.sqrt((square - mean**2) / walkers)
    assert (np.abs(np.abs(r).mean(axis=0) - mean) < SIGMAS * error + 0.01 * mean).all()
    # Later, ⟨r²⟩ rests on walkers too rare for their own spread to give its error.
    assert_mean(r[:, 0] ** 2, square[0])


def test_long_time_limits_of_the_strip():
    walks = fs.LevyWalk(stats.gamma(6, scale=2)).simulate([0, 200], walkers=100_000, seed=2)
    last = walks.isel(time=-1)
    assert_mean(last.F[:, 0, 0], 1)
    assert_mean(last.F[:, 1, 1], 6 / 4)
    assert_mean(walks.speed.prod("time"), 6 * 5 * 4)
    assert_mean(last.distance / 200, 10, slack=1 / 200)  # at most a step ahead of the steady state


def test_one_speed_gives_a_coin_toss_with_the_papers_scales():
    walk = fs.LevyWalk([2.0], alpha=2.5, step=3, speed_scale=4, shear_scale=0.5)
    walks = walk.simulate([1, 16], walkers=20_000, seed=3)
    assert (walks.r[:, 0] == 0).all()
    np.testing.assert_allclose(walks.distance, [[2, 32]] * 20_000)
    # Ten completed steps, each of time 1.5 at the shear rate ±0.5·(2/4)^0.5
    heads = (walks.F[:, 1, 0, 1].values / (1.5 * 0.5 * 0.5**0.5) + 10) / 2
    np.testing.assert_allclose(heads, heads.round(), atol=1e-9)
    counts = np.bincount(heads.round().astype(int))
    assert stats.chisquare(counts, 20_000 * stats.binom.pmf(range(11), 10, 0.5)).pvalue > 1e-4


@pytest.mark.parametrize("speeds", [stats.lognorm(1), stats.uniform(0, 3), stats.truncnorm(0, 4)])
def test_speeds_have_their_distribution(speeds):
    drawn = fs.LevyWalk(speeds).simulate(0, walkers=200_000, seed=4).speed[:, 0]
    assert stats.kstest(drawn, speeds.cdf).pvalue > 1e-4


def test_walkers_do_not_depend_on_threads_company_or_times():
    walk = fs.LevyWalk(stats.gamma(1.5))
    few = walk.simulate([3e6, 5], walkers=20, seed=5, threads=1)
    many = walk.simulate([1, 5, 50, 3e6], walkers=33, seed=5, threads=2)
    xr.testing.assert_identical(few, many.isel(line=slice(20), time=[3, 1]))


def test_memory_does_not_grow_with_steps():
    walk, peaks = fs.LevyWalk(stats.gamma(3)), []
    for end in (10, 10, 1e6):
        tracemalloc.start()
        walk.simulate(end, walkers=16, seed=0)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 100_000


def test_samples_warn_when_their_tail_runs_out():
    walk = fs.LevyWalk(stats.gamma(1.5).rvs(1000, random_state=0))
    walk.simulate(10, walkers=10)
    with pytest.warns(fs.TailWarning, match="slower than"):
        walk.simulate(1e5, walkers=10)


def test_a_measured_walk_has_a_tail_beyond_its_samples():
    lines = synthetic_lines(stats.gamma(1.5))
    statistics = fs.estimate(lines)
    walk = fs.LevyWalk.from_statistics(statistics)
    assert (walk.step, walk.alpha) == (
        statistics.correlation_length.value,
        3 - statistics.shear_exponent.value,
    )
    deep = statistics.dataset.speed_quantile.sel(score=[-3, -5, -7, -9])
    # An error in β moves a quantile by that share of its logarithm.
    exact = np.log(stats.gamma(1.5).ppf(stats.norm.cdf(deep.score)))
    np.testing.assert_allclose(
        np.log(deep), exact, rtol=(statistics.beta.high - statistics.beta.low) / 1.5
    )


@pytest.mark.parametrize(
    ("speeds", "error", "words"),
    [
        (stats.norm(5), ValueError, "positive values"),
        (stats.gamma(-1), ValueError, "valid parameters"),
        (stats.gamma, TypeError, "frozen"),
        ([1, 0, np.nan], ValueError, "2 samples"),
        ("fast", TypeError, "speeds"),
    ],
)
def test_bad_speeds(speeds, error, words):
    with pytest.raises(error, match=words):
        fs.LevyWalk(speeds)


@pytest.mark.parametrize(
    ("times", "walkers", "error"),
    [(-1, 5, ValueError), (1, 0, ValueError), (1e30, 5, ValueError), (1, 10**12, MemoryError)],
)
def test_bad_requests(times, walkers, error):
    with pytest.raises(error, match=r"times|walkers"):
        fs.LevyWalk([1.0]).simulate(times, walkers=walkers)
