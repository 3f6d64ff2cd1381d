import numpy as np
import pytest
import xarray as xr
from scipy import integrate, stats
from support import SIGMAS, assert_mean, synthetic_lines

import flowstretch as fs
from flowstretch.walks.markov import autoregression

TIMES = np.array([2.0, 10, 60])


def integrated(lines):
    """ln(1 + F′₁₂²) and the distance at TIMES, by quadrature along each line."""
    speed, distance, rows = lines.speed.values, lines.distance.values, []
    time, integral = (
        integrate.cumulative_trapezoid(f, distance, initial=0)
        for f in (1 / speed, lines.shear.values / speed**3)
    )
    for t, v, i in zip(time, speed, integral, strict=True):
        rows.append(
            [np.log1p(np.interp(TIMES, t, v * v[0] * i) ** 2), np.interp(TIMES, t, distance)]
        )
    return np.array(rows)


@pytest.mark.slow
def test_matches_quadrature_on_series_that_obey_the_model():
    settings = {"speeds": stats.gamma(3, scale=0.4), "length": 2.0, "exponent": 0.6}
    exact, ours = integrated(synthetic_lines(shape=(20_000, 500), seed=99, **settings)), []
    for seed in range(8):  # so that the error of the parameters is part of the sampling error
        statistics = fs.estimate(synthetic_lines(seed=seed, **settings))
        walks = fs.MarkovWalk.from_statistics(statistics).simulate(TIMES, walkers=10_000, seed=seed)
        ours.append([np.log1p(walks.F[..., 0, 1] ** 2).mean("line"), walks.distance.mean("line")])
    assert_mean(ours, exact.mean(axis=0), slack=SIGMAS * stats.sem(exact))


@pytest.mark.parametrize("seed", range(5))
def test_autoregression_is_stationary_with_the_given_correlation(seed):
    rng, lags = np.random.default_rng(seed), np.arange(40)
    correlation = np.exp(-lags / rng.uniform(1, 4)) * np.cos(rng.uniform(0, 1) * lags)
    start, advance = autoregression(correlation)
    past, new = advance[:39], advance[39:]
    covariance = past.T @ start @ start.T @ past + new.T @ new
    np.testing.assert_allclose(covariance[0], correlation[:16], atol=1e-9)
    np.testing.assert_allclose(np.diag(covariance), 1)
    np.testing.assert_allclose((start @ start.T @ past)[::-1, 0], correlation[1:], atol=1e-9)


def test_walkers_do_not_depend_on_threads_or_company(report):
    walk = fs.MarkovWalk.from_statistics(report.statistics)
    few = walk._simulate(np.array([5, 3e4]), 20, 1, threads=1)
    many = walk._simulate(np.array([0, 5, 3e4]), 50, 1, threads=2)
    xr.testing.assert_identical(few, many.isel(line=slice(20), time=[1, 2]))
    np.testing.assert_array_equal(many.F[:, 0], [np.eye(2)] * 50)
    assert (many.distance[:, 0] == 0).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::flowstretch.TailWarning")
def test_predicts_another_darcy_flow_from_short_pieces():
    flows = [
        fs.darcy_flow(fs.random_conductivity((640, 64), log_variance=1, seed=seed))
        for seed in range(5)
    ]
    times, statistics = np.geomspace(1, 300, 6), fs.estimate(flows[0], seed=0)
    assert statistics.dataset.attrs["piece_length"] < times[-1] / 2
    assert statistics.assumptions["power_law"].holds is not True
    traced = [
        fs.trace(flow, fs.inject(flow, 1500, seed=1), times=times, tolerance=1e-6)
        for flow in flows[1:]
    ]
    walks = fs.MarkovWalk.from_statistics(statistics).simulate(times, walkers=20_000, seed=0)
    model, truth = (
        fs.elongation_curves(each).geometric_elongation
        for each in (walks, xr.concat(traced, "line"))
    )
    np.testing.assert_allclose(model, truth, rtol=0.1)
