"""Many starts on a line, and evenly spread lines, against lines that are traced one by one."""

import numpy as np
import pytest
from scipy import stats
from support import SIGMAS

import flowstretch as fs
from flowstretch.tracing import driver
from flowstretch.validation import many_starts
from flowstretch.validation.many_starts import STARTS, trace_from_many_starts
from flowstretch.validation.split import split_flow

TIMES = np.array([0.5, 5, 40])


@pytest.fixture(scope="module")
def flow():
    return fs.darcy_flow(fs.random_conductivity((96, 16), log_variance=3, seed=0))


@pytest.mark.parametrize("largest_integral", [many_starts._LARGEST_INTEGRAL, 3])
def test_each_start_gives_what_a_line_from_there_would(flow, largest_integral, monkeypatch):
    monkeypatch.setattr(driver, "_SAMPLING_TOLERANCE", 1e-11)
    monkeypatch.setattr(many_starts, "_LARGEST_INTEGRAL", largest_integral)
    first = fs.inject(flow, 20, seed=0)
    found = trace_from_many_starts(flow, first, TIMES)
    on_lines = fs.trace(flow, first, distances=np.arange(STARTS) * TIMES[-1] / 3 / STARTS)
    starts = np.column_stack([on_lines.x.values.ravel(), on_lines.y.values.ravel()])
    expected = fs.trace(flow, starts, times=TIMES, tolerance=1e-11)
    for name in ("F", "distance", "psi"):
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-4, atol=1e-5)


def test_the_sampling_tolerance_moves_the_curve_far_less_than_the_choice_of_lines(
    flow, monkeypatch
):
    def logs():
        found = trace_from_many_starts(flow, fs.inject(flow, 200, seed=0), TIMES)
        largest = np.linalg.norm(found["F"].values, ord=2, axis=(2, 3))
        return np.log(largest).reshape(200, STARTS, -1).mean(axis=1)

    rough = logs()
    monkeypatch.setattr(driver, "_SAMPLING_TOLERANCE", 1e-10)
    fine = logs()
    assert (np.abs((rough - fine).mean(axis=0)) < 0.1 * stats.sem(fine)).all()


def test_all_starts_are_flux_weighted(flow):
    """Their speeds have the mean ⟨V²⟩/⟨V⟩ of the whole area, at each place along the lines."""
    rng = np.random.default_rng(0)
    speed = flow.sample(*(rng.random((2, 2 * 10**6)) * [[96], [16]])).speed.values
    first = split_flow(flow, 4000, rng).injector.draw_evenly(4000, rng)
    found = trace_from_many_starts(flow, first, TIMES).initial_speed.values.reshape(-1, STARTS)
    error = found.std() / np.sqrt(len(found))
    assert np.abs(found.mean(axis=0) - (speed**2).mean() / speed.mean()).max() < SIGMAS * error


def test_evenly_drawn_starts_fill_the_flux_better_than_chance(flow):
    rng = np.random.default_rng(0)
    injector = split_flow(flow, 2000, rng).injector
    psi = [flow.sample(*injector.draw_evenly(2000, rng).T).psi.values % 16 for _ in range(2)]
    # Two independent samples would be this alike once in a thousand times.
    assert stats.ks_2samp(*psi).pvalue > 0.999
    assert stats.ks_2samp(psi[0], flow.sample(*injector.draw(20_000, rng).T).psi % 16).pvalue > 1e-3


def test_a_flow_with_edges_has_one_start_on_each_line(flow):
    K = fs.random_conductivity((48, 16), log_variance=1, seed=0)
    bounded = fs.darcy_flow(K, periodic=False)
    rng = np.random.default_rng(0)
    assert split_flow(flow, 100, rng).injector.is_stationary
    assert not split_flow(bounded, 100, rng).injector.is_stationary


@pytest.mark.slow
def test_a_report_records_the_lines_that_were_traced(flow):
    curves = fs.validate(flow, models=[], seed=0).curves
    assert curves.attrs["lines"] == curves["lines"].sel(source="traced") == 800
