"""Verdicts and reports on real flows, with models that are right and models that are wrong."""

import pickle

import numpy as np
import pytest
import wrong_walks
import xarray as xr
from scipy import integrate, special
from support import SIGMAS, flow_of, grid_data

import flowstretch as fs
from flowstretch.parameters.assumptions import by_statement

FEW = {"lines": 100, "walkers": 200, "seed": 0}


@pytest.mark.parametrize("deviation", [0.02, 0.05])
def test_no_stretching_never_agrees(deviation):
    flow = fs.spectral_flow((256, 32), velocity_std=deviation, seed=1)
    report = fs.validate(flow, models={"none": wrong_walks.no_stretching}, **FEW)
    assert "agrees" not in (report.verdicts["none"], report.mean_verdicts["none"])


def test_wrong_walks_are_told_from_the_right_one_in_the_readmes_flow(tmp_path):
    flow = fs.darcy_flow(fs.random_conductivity((512, 64), log_variance=1, seed=1))
    models = {
        "right": fs.MarkovWalk.from_statistics,
        "cut": wrong_walks.cut_tail,
        "twice": wrong_walks.twice_the_shear,
        "none": wrong_walks.no_stretching,
    }
    report = fs.validate(flow, models=models, seed=2)
    assert report.verdicts["right"] == "agrees"
    assert report.verdicts["twice"] == report.verdicts["none"] == "disagrees"
    assert [report.mean_verdicts[name] for name in ("cut", "twice", "none")] == ["disagrees"] * 3
    first, last = report.verdicts["right"].span
    assert last >= 10 * first
    assert f"{first:.3g} ≤ t ≤ {last:.3g}" in repr(report)

    assert "twice" in [line.get_label() for line in report.plot().axes[4].lines]
    report.to_netcdf(tmp_path / "report.nc")
    for opened in (fs.load(tmp_path / "report.nc"), pickle.loads(pickle.dumps(report))):
        assert repr(opened) == repr(report)
        assert opened.mean_verdicts["cut"].span == report.mean_verdicts["cut"].span


def test_the_margin_is_an_argument(flow, report):
    settings = {"models": ["markov"], "lines": 500, "walkers": 4000, "seed": 3}
    strict = fs.validate(flow, margin=1.01, **settings)
    assert (report.verdicts["markov"], list(strict.verdicts)) == ("agrees", ["markov"])
    assert strict.verdicts["markov"] != "agrees"
    xr.testing.assert_equal(
        *(each.curves.geometric_elongation.sel(source="markov") for each in (strict, report))
    )


def test_without_models_there_are_only_the_traced_curves(flow, tmp_path):
    report = fs.validate(flow, models=[], **FEW)
    assert (report.verdicts, list(report.curves.source)) == ({}, ["traced"])
    report.to_netcdf(tmp_path / "report.nc")
    assert repr(fs.load(tmp_path / "report.nc")) == repr(report)
    report.plot()


class AtOtherTimes:
    def simulate(self, times, *, walkers, seed):
        return fs.LevyWalk([1, 2]).simulate(2 * times, walkers=walkers, seed=seed)


@pytest.mark.parametrize(
    ("settings", "error", "words"),
    [
        ({"margin": 0.25}, ValueError, "above 1"),
        ({"models": ["levi"]}, ValueError, "levy"),
        ({"models": {"traced": print}}, ValueError, "name"),
        ({"models": {"own": fs.LevyWalk([1, 2])}}, TypeError, "lambda statistics"),
        ({"models": {"own": lambda statistics: 1}}, TypeError, "simulate"),
        ({"models": {"own": lambda statistics: AtOtherTimes()}}, ValueError, "times that it is"),
    ],
)
def test_bad_models_and_margins_are_named(flow, settings, error, words):
    with pytest.raises(error, match=words):
        fs.validate(flow, **settings, **FEW)


def test_the_summary_fits_one_screen_and_the_reasons_are_in_the_full_one(report):
    brief, full = repr(report), " ".join(report.describe(full=True).split())
    titles = [line.split()[0] for line in brief.splitlines() if line[0] != " "]
    assert titles == ["Elongation", "Parameters", "Verdicts"] and brief.count("\n") < 21
    reasons = (verdict.reason for verdict in report.verdicts.values())
    for text in (*by_statement(report.assumptions), *reasons):
        assert text in full and text[:25] not in brief


def test_there_is_no_limit_without_a_power_law():
    report = fs.validate(fs.spectral_flow((256, 32), velocity_std=0.2, seed=1), **FEW)
    assert not report.assumptions["power_law"].holds
    assert np.isnan(tuple(report.predicted_exponent)).all()
    assert "diffusive" not in repr(report) + report.regime


def parallel_flow(profile, y):
    x = np.linspace(0, 20, 41)
    u = np.broadcast_to(profile(y)[:, None], (len(y), len(x)))
    return fs.Flow.from_velocity(grid_data(x, y, u, 0 * u))


@pytest.mark.slow
def test_a_boundary_layer_and_its_mirror_image_have_the_exact_mean():
    def speed(y):
        return np.tanh(2 * y)

    def elongation(y):
        shear = 2 * 7.7 / np.cosh(2 * y) ** 2
        stretch = np.hypot(1, shear / 2) + shear / 2
        return 2 / np.pi * stretch * special.ellipe(1 - stretch**-4.0)

    y = np.linspace(0.05, 8.05, 81)
    flux = integrate.quad(speed, y[0], y[-1])[0]
    exact = integrate.quad(lambda y: speed(y) * elongation(y), y[0], y[-1])[0] / flux
    square = integrate.quad(lambda y: speed(y) * elongation(y) ** 2, y[0], y[-1])[0] / flux
    for profile in (speed, lambda y: speed(8.1 - y)):
        report = fs.validate(parallel_flow(profile, y), times=[7.7], lines=8000, walkers=2, seed=0)
        found = report.curves.mean_elongation.sel(source="traced").item()
        assert abs(found - exact) < SIGMAS * np.sqrt((square - exact**2) / 8000)
        statistics = report.statistics
        assert "correlation_length" in statistics.not_measurable
        assert "λ_c not measurable: lines are too short" in " ".join(repr(report).split())
        assert not abs(statistics.beta.value) > 100
        assert not abs(statistics.shear_exponent.value) > 100
        assert abs(statistics.dataset.speed_correlation).max() <= 1
        report.plot()


@pytest.mark.slow
def test_a_symmetric_channel_has_balanced_signs():
    flow = parallel_flow(lambda y: 1 - y**2, np.linspace(-1, 1, 21))
    statistics = fs.validate(flow, **FEW).statistics
    assert abs(statistics.sign_balance.value) < SIGMAS / np.sqrt(statistics.dataset.pieces)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::flowstretch.ShortRecordWarning")
def test_intervals_include_the_choice_of_lines_that_never_forget_their_speed():
    flow = parallel_flow(lambda y: 1 - y**2, np.linspace(-1, 1, 21))
    found = [fs.estimate(flow, samples=20_000, seed=seed).sign_balance for seed in range(20)]
    # At a coverage of 95 %, 5 misses in 20 have a chance of 0.3 %.
    assert sum(not each.low < 0 < each.high for each in found) < 5


@pytest.mark.slow
@pytest.mark.parametrize("change", ["mirrored", "turned"])
def test_an_uneven_field_gives_the_same_report_however_it_lies(change):
    eddies = fs.spectral_flow((128, 32), velocity_std=1, mean=(0, 0), seed=1)

    def psi(x, y):
        return (0.2 + 0.1 * np.sin(2 * np.pi * y / 32)) * eddies.sample(x, y).psi.values

    along, across = np.arange(0, 128, 0.25), np.arange(0, 32, 0.25)
    flows = [
        flow_of(psi, along, across, periodic=True, mean=(1, 0)),
        flow_of(lambda x, y: -psi(x, -y), along, across, periodic=True, mean=(1, 0))
        if change == "mirrored"
        else flow_of(lambda x, y: psi(y, -x), across, along, periodic=True, mean=(0, 1)),
    ]
    reports = [fs.validate(each, models=[], times=[30], lines=8000, seed=0) for each in flows]
    # ln ℓ spans under ln 30, so its standard deviation is under half of that.
    first, second = (np.log(each.curves.geometric_elongation.item()) for each in reports)
    assert abs(first - second) < SIGMAS * np.log(30) / 2 * np.sqrt(2 / 8000)
    first, second = (each.statistics.shear_scale for each in reports)
    assert first.low < second.value < first.high
