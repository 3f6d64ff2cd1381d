"""Parameters, walks, reports, studies and the command, in three dimensions."""

import json

import numpy as np
import pytest
import xarray as xr
from support import ROOT, SIGMAS, assert_mean, run_command
from wrong_walks import WRONG_IN_3D, with_twice_both_shears

import flowstretch as fs

pytestmark = pytest.mark.filterwarnings(
    "ignore::flowstretch.TailWarning",
    "ignore::flowstretch.ResolutionWarning",  # coarse grids keep these tests quick
)


@pytest.fixture(scope="module")
def aquifer():
    return fs.darcy_flow(fs.random_conductivity((96, 16, 16), log_variance=1, spacing=0.5, seed=1))


@pytest.fixture(scope="module")
def report(aquifer):
    doubled = with_twice_both_shears(fs.SegmentWalk.from_flow(aquifer, pieces=4000, seed=3))
    models = {"levy": "levy", "segment": "segment", "doubled": lambda _: doubled, **WRONG_IN_3D}
    return fs.validate(aquifer, models=models, lines=1500, walkers=3000, seed=2)


def test_the_segment_walk_agrees_and_wrong_walks_do_not(report):
    assert report.frames.passed
    assert report.verdicts["segment"] == "agrees", report.verdicts["segment"].reason
    assert report.verdicts["doubled"] == report.verdicts["no stretching"] == "disagrees"
    for name in (*WRONG_IN_3D, "doubled"):
        assert "agrees" not in (report.verdicts[name], report.mean_verdicts[name])


def test_the_parameters_against_plain_random_points(aquifer, report):
    local = aquifer.sample(*fs.inject(aquifer, 200_000, seed=3).T)
    statistics, speed = report.statistics, local.speed.values
    assert_mean(speed, statistics.speed_scale.value)
    e1 = local[["u", "v", "w"]].to_dataarray().values.T / speed[:, None]
    pull = np.einsum("pij,pj->pi", local.gradient.values + local.gradient.values.mT, e1)
    squares = np.sum(np.cross(pull, e1) ** 2, axis=1) / 2
    low, high = statistics.slow_speeds
    law = statistics.shear_scale.value * (speed / statistics.speed_scale.value) ** float(
        statistics.shear_exponent
    )
    assert_mean((squares / law**2)[(speed > low) & (speed < high)], 1)
    data = statistics.dataset.sel(speed=slice(0.7, 2))
    both = np.hypot(data.rms_shear_12, data.rms_shear_13) / 2**0.5
    np.testing.assert_allclose(both, data.rms_shear, rtol=0.05)


def test_lines_give_the_same_parameters(aquifer, report):
    lines = fs.trace(aquifer, fs.inject(aquifer, 800, seed=4), distances=np.arange(0, 90, 0.5))
    found = fs.estimate(lines)
    for name in ("correlation_length", "speed_scale", "lyapunov_exponent"):
        own = getattr(report.statistics, name)
        assert own.low < getattr(found, name).value < own.high, name


def test_the_report_gives_the_exponent_and_the_crossover(report, tmp_path):
    assert report.lyapunov_exponent.low > 0
    assert report.crossover_time.value == pytest.approx(0.5 / report.lyapunov_exponent.value)
    assert "Exponential growth overtakes" in report.describe()
    report.to_netcdf(tmp_path / "report.nc")
    assert fs.load(tmp_path / "report.nc").describe(full=True) == report.describe(full=True)
    assert "Streamlines" in report.plot().axes[0].get_title()


def test_the_levy_walk_has_two_independent_shears_of_the_exact_variance(report):
    walk = fs.LevyWalk.from_statistics(statistics := report.statistics)
    assert walk.alpha == pytest.approx(2.5 - statistics.shear_exponent.value)
    walkers = walk.simulate([300], walkers=20_000, seed=5).isel(time=0)
    np.testing.assert_allclose(np.linalg.det(walkers.F), 1)
    speed, first = walkers.speed.values, (walkers.speed / walkers.F[:, 0, 0]).values
    one, other = walkers.F.values[:, 0, 1:].T / speed / first**0.5
    assert_mean(np.sign(one * other), 0)
    # Each step adds σ²λ²/V⁵ to the variance of either integral, and takes λ/V.
    shear = walk.shear_scale * (first / walk.speed_scale) ** statistics.shear_exponent.value
    gains = shear**2 * walk.step**2 / first**5
    exact = 300 * gains.mean() / np.mean(walk.step / first)
    error = np.hypot(*(each.std() / each.mean() for each in (gains, one**2))) / len(one) ** 0.5
    for integral in (one, other):
        assert np.mean(integral**2) == pytest.approx(exact, rel=SIGMAS * error)
    with pytest.raises(TypeError, match="2D flows only"):
        fs.MarkovWalk.from_statistics(statistics)


def test_the_segment_walk_has_the_flows_exponent_and_is_saved(aquifer, report, tmp_path):
    walk = fs.SegmentWalk.from_flow(aquifer, pieces=3000, seed=6)
    walkers = walk.simulate([20, 40, 80], walkers=3000, seed=7)
    # Plain joins would give 1.6 times the exponent.
    assert fs.lyapunov_exponent(walkers) / report.lyapunov_exponent.value == pytest.approx(1, 0.25)
    walk.to_netcdf(tmp_path / "walk.nc")
    again = fs.load(tmp_path / "walk.nc").simulate([20, 40, 80], walkers=3000, seed=7)
    xr.testing.assert_equal(again, walkers)
    assert_mean(walk.transport(planes=200, walkers=500, seed=8).arrival_time.values.ravel(), 200)


@pytest.mark.slow
def test_a_map_of_cells_has_no_shear_law_but_has_a_segment_walk():
    values = np.exp(np.random.default_rng(9).normal(size=(8, 8, 48)))
    report = fs.validate(fs.darcy_flow(values, subdivision=1), lines=500, walkers=1000, seed=1)
    assert report.frames.passed
    assert "faces" in report.statistics.not_measurable["shear_exponent"]
    assert np.isnan(report.statistics.shear_scale)
    assert "false exponential" in report.statistics.not_measurable["lyapunov_exponent"]
    assert np.isnan(report.crossover_time)
    assert report.curves.source.values.tolist() == ["traced", "segment"]
    assert "cells of 1 × 1 × 1" in report.describe()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::flowstretch.StudyWarning")
def test_a_study_sweeps_over_two_and_three_dimensions_on_dask(tmp_path):
    distributed = pytest.importorskip("distributed")
    flow = {"kind": "darcy", "log_variance": 1, "spacing": 0.5}
    study = {
        "seed": 1,
        "realizations": 2,
        "flow": flow,
        "sweep": {"size": [[48, 24], [48, 10, 10]]},
    }
    study["validate"] = {"lines": 200, "walkers": 300}
    with distributed.Client(processes=False, dashboard_address=None, n_workers=1) as client:
        results = fs.run_study(study, tmp_path, scheduler=client)
    assert set(results.status.values.ravel()) == {"ok"}
    flat, deep = results.pooled_lyapunov_exponent.values
    assert np.isnan(flat)
    assert deep == pytest.approx(results.lyapunov_exponent[:, 1].mean().item())
    assert fs.study_table(results)["crossover_time"][1] == pytest.approx(0.5 / deep)


@pytest.mark.slow
def test_the_commands_take_a_third_size_and_a_3d_file(tmp_path):
    flow = "--log-variance", 1, "--size", "32,10,10", "--spacing", 0.5, "--out", tmp_path, "--json"
    facts = json.loads(run_command("validate", *flow, "--lines", 200).stdout)
    assert facts["flow"]["mean"] == [1, 0, 0]
    assert facts["crossover_time"]
    assert set(facts["verdicts"]) == {"levy", "segment"}
    facts = json.loads(run_command("transport", *flow, "--particles", 300, "--peclet", 50).stdout)
    assert facts["statuses"] == {"ok": 300}
    assert "2D flows only" in run_command("mix", *flow).output
    np.save(path := tmp_path / "k.npy", np.exp(np.random.default_rng(1).normal(size=(6, 7, 20))))
    shown = run_command(
        "inspect", path, "--darcy", "--spacing", "2,2,0.5", "--plot", tmp_path / "k.png"
    ).output
    assert "0.25 to 2.75, 6 points" in shown
    words = path, "--darcy", "--subdivision", 1, "--particles", 200, "--out", tmp_path, "--json"
    assert json.loads(run_command("transport", *words).stdout)["breakthrough"][-1]["plane"] == 20


def test_files_of_format_11_open():
    folder = ROOT / "tests/saved/11"
    flow = fs.load(folder / "flow_3d.nc")  # beds of K = 1 and 3, along x
    np.testing.assert_allclose(flow.sample(1, 1, [0.5, 1.5]).u, [0.5, 1.5])
    assert fs.load(folder / "statistics_3d.nc").lyapunov_exponent.high > 0
    assert fs.load(folder / "segment_walk_3d.nc").simulate(1, walkers=2, seed=1).F.shape[2:] == (
        3,
        3,
    )
