"""Each step of `validate` does its job, seen from outside on real flows."""

import numpy as np
import pytest
from support import flow_of

import flowstretch as fs


def log_width(curves, name="geometric_elongation"):
    return np.log(curves[f"{name}_high"] / curves[name]).values


def assert_same_curve(first, second, name):
    """Twice the half-width of a 95 % interval is about four standard errors."""
    allowed = 2 * np.hypot(log_width(first, name), log_width(second, name))
    assert (abs(np.log(first[name].values / second[name].values)) < allowed).all()


@pytest.mark.slow
def test_a_half_is_never_predicted_from_its_own_statistics():
    # Either half alone is a flow that the Markov walk predicts, but one stretches far more.
    eddies = fs.spectral_flow((256, 64), velocity_std=1, mean=(0, 0), seed=1)

    def psi(x, y):
        deviation = 0.25 + 0.15 * np.tanh(8 * np.sin(2 * np.pi * y / 64))
        return deviation * eddies.sample(x, y).psi.values

    x, y = np.arange(0, 256, 0.25), np.arange(0, 64, 0.25)
    flow = flow_of(psi, x, y, periodic=True, mean=(1, 0))
    assert fs.validate(flow, lines=1000, walkers=2000, seed=0).verdicts["markov"] == "disagrees"


@pytest.mark.slow
def test_a_failed_frame_check_leaves_no_verdict(flow, report, monkeypatch):
    sample = fs.Flow.sample

    def transposed(self, x, y):
        result = sample(self, x, y)
        result.gradient.values = result.gradient.values.mT
        return result

    assert report.verdicts["markov"] == "agrees"
    monkeypatch.setattr(fs.Flow, "sample", transposed)
    verdict = fs.validate(flow, lines=500, walkers=4000, seed=3).verdicts["markov"]
    assert verdict == "inconclusive"
    assert "frame check" in verdict.reason


@pytest.mark.slow
def test_times_at_which_the_eddies_repeat_are_not_judged():
    flow = fs.spectral_flow((96, 128), velocity_std=0.3, seed=1)
    with pytest.warns(fs.WrapWarning, match="not judged"):
        report = fs.validate(flow, lines=600, times=np.geomspace(1, 1000, 31), walkers=2000, seed=0)
    late = report.curves.geometric_elongation.isel(time=-1)
    assert late.sel(source="traced") > 1.5 * late.sel(source="markov")  # lines stretch linearly
    assert report.verdicts["markov"] == "agrees"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::flowstretch.TailWarning")
def test_a_walks_interval_includes_the_uncertainty_of_its_parameters():
    flow, times = fs.spectral_flow((64, 32), velocity_std=0.3, seed=1), [10, 30]
    report = fs.validate(flow, lines=50, times=times, walkers=20_000, seed=0)
    walkers = fs.MarkovWalk.from_statistics(report.statistics).simulate(
        times, walkers=20_000, seed=0
    )
    noise = log_width(fs.elongation_curves(walkers))
    assert (log_width(report.curves.sel(source="markov")) > 2 * noise).all()


def test_the_markov_source_has_the_lines_dispersion_and_the_levy_source_half_of_it(report):
    # Independent steps of length λ_c have an integral scale of λ_c/2.
    late = report.curves.sel(time=slice(20, 60))
    traced, markov, levy = (late.sel(source=name) for name in ("traced", "markov", "levy"))
    assert_same_curve(markov, traced, "distance_variance")
    assert (levy.distance_variance < 0.8 * markov.distance_variance).all()


@pytest.mark.filterwarnings("ignore::flowstretch.TailWarning")
def test_the_levy_source_is_the_walk_with_the_reported_parameters(flow, report):
    found, late = report.statistics, report.curves.sel(source="levy", time=slice(5, 60))
    walk = fs.LevyWalk(
        flow.sample(*fs.inject(flow, 100_000, seed=0).T).speed.values,
        alpha=3 - found.shear_exponent.value,
        step=found.correlation_length.value,
        speed_scale=found.speed_scale.value,
        shear_scale=found.shear_scale.value,
    )
    own = fs.elongation_curves(walk.simulate(late.time, walkers=10_000, seed=0))
    assert_same_curve(late, own, "geometric_elongation")
