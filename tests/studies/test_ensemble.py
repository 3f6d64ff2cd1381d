"""Studies: the same bits wherever they run, and nothing lost whatever goes wrong."""

import errno
import inspect
import json
import os
import shutil
import subprocess
import sys
import time
import tomllib
import warnings

import filelock
import numpy as np
import pandas as pd
import psutil
import pytest
import xarray as xr
from click.testing import CliRunner
from scipy import stats

import flowstretch as fs
from flowstretch.cli import main
from flowstretch.studies import run_study as running
from flowstretch.studies.definition import VALIDATE_KEYS, read_study
from flowstretch.studies.open_study import _gathered
from flowstretch.studies.pooling import pooled
from flowstretch.studies.realization import run_job
from flowstretch.studies.recipes import RECIPES, REQUIRED
from flowstretch.studies.store import Store

TEXT = """
seed = 1
realizations = 3
[flow]
kind = "darcy"
size = [32, 16]
[validate]
lines = 100
walkers = 200
[sweep]
log_variance = [0.5, 1]
"""
STUDY = tomllib.loads(TEXT)
MATERN = {"name": "matern", "smoothness": 6}


def files(folder):
    return {p: (p.read_bytes(), p.stat().st_mtime_ns) for p in folder.rglob("*") if p.is_file()}


def finished(folder):
    return sorted(folder.glob("realizations/*/*.json"))


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def assert_same_bits(results, expected):
    xr.testing.assert_identical(results, expected)
    assert (results.status == "ok").all()


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    return folder, fs.run_study(STUDY, folder, workers=1)


@pytest.fixture
def copy(original, tmp_path):
    return shutil.copytree(original[0], tmp_path / "copy")


@pytest.fixture
def replayed(original, monkeypatch):
    """Workers that hand back the original's summaries. It lists the jobs that they were given."""
    store, given = Store(original[0]), []

    def replay(jobs, workers):
        for job in jobs:
            given.append(job)
            yield job, store.load(job)

    monkeypatch.setattr(running, "run_locally", replay)
    return given


@pytest.mark.slow
def test_a_realization_is_a_validation_of_the_flow_with_its_seed(original):
    one = (
        original[1].sel(realization=2, log_variance=0.5).dropna("time", subset=["mean_elongation"])
    )
    flow = fs.darcy_flow(fs.random_conductivity((32, 16), log_variance=0.5, seed=int(one.seed)))
    report = fs.validate(flow, lines=100, walkers=200, times=one.time, seed=int(one.seed))
    np.testing.assert_allclose(one.mean_elongation, report.curves.mean_elongation, rtol=1e-6)
    assert float(one.beta) == pytest.approx(report.statistics.beta.value)
    assert len(np.unique(original[1].beta)) == 6


@pytest.mark.slow
def test_pooled_intervals_are_students(original):
    results = original[1].sel(log_variance=1)
    late = results.sel(source="traced", time=results.pooled_window_end)
    for name, values, back in (
        ("sign_balance", late.sign_balance, float),
        ("geometric_elongation", np.log(late.geometric_elongation), np.exp),
    ):
        ends = stats.ttest_1samp(values, 0).confidence_interval()
        pooled = [float(late[f"pooled_{name}{end}"]) for end in ("_low", "", "_high")]
        assert pooled == pytest.approx(
            [back(ends.low), back(values.values.mean()), back(ends.high)]
        )
    window = results.sel(source="traced", time=slice(results.pooled_window_start, late.time))
    slope = np.polyfit(np.log(window.time), np.log(window.mean_elongation.mean("realization")), 1)[
        0
    ]
    assert float(window.pooled_growth_exponent) == pytest.approx(slope)


@pytest.mark.slow
def test_a_weak_flow_has_the_slope_of_rices_density_and_no_limit(tmp_path):
    study = tmp_path / "weak.toml"
    study.write_text(
        'seed = 1\nrealizations = 4\n[flow]\nkind = "spectral"\nsize = [256, 32]\n'
        "velocity_std = 0.2\n[validate]\nlines = 100\nwalkers = 200\n"
    )
    result = CliRunner().invoke(
        main, ["study", str(study), "--out", str(tmp_path / "out"), "--full"]
    )
    assert result.exit_code == 0, result.output
    assert "no long-time exponent" in result.output
    assert "diffusive" not in result.output
    results = fs.open_study(tmp_path / "out")
    assert not results.power_law.any()
    assert np.isnan(fs.study_table(results).predicted_exponent).all()
    speeds = np.geomspace(results.pooled_tail_start, results.pooled_tail_threshold)
    beta = 2 + np.polyfit(np.log(speeds), stats.rice(5, scale=0.2).logpdf(speeds), 1)[0]
    assert results.pooled_beta_low < beta < results.pooled_beta_high
    fs.plot_exponents(results)


@pytest.mark.slow
def test_closed_lines_are_not_pooled_with_open_ones(original):
    results, _ = _gathered(Store(original[0]), study := read_study(STUDY))
    _, without = pooled(results.isel(realization=[1, 2]), study)["pooled_beta"]
    results.closed_lines[0] = True
    np.testing.assert_allclose(pooled(results, study)["pooled_beta"][1], without)
    assert (without != original[1].pooled_beta).all()


@pytest.mark.slow
def test_two_workers_killed_and_resumed_give_the_same_bits(original, tmp_path):
    (file := tmp_path / "study.toml").write_text(TEXT)
    words = ["study", str(file), "--out", str(out := tmp_path / "out"), "--workers", "2"]
    driver = psutil.Popen([sys.executable, "-m", "flowstretch", *words], stderr=subprocess.DEVNULL)
    wait_for(lambda: finished(out))
    children = driver.children()
    driver.kill()
    driver.wait()
    kept = {path: files(out)[path] for path in finished(out)}
    assert 0 < len(kept) < 6
    wait_for(lambda: not any(each.is_running() and each.status() != "zombie" for each in children))

    result = CliRunner().invoke(main, [*words, "--json"], catch_exceptions=False)
    assert (result.exit_code, json.loads(result.stdout)["realizations"]["ok"]) == (0, 6)
    assert kept.items() <= files(out).items()
    assert_same_bits(fs.open_study(out), original[1])
    table = pd.read_csv(out / "parameters.csv")
    np.testing.assert_allclose(table.beta_low, original[1].pooled_beta_low, rtol=1e-12)


def after_first_save(monkeypatch, action):
    save, done = Store.save, []

    def saving(*arguments):
        save(*arguments)
        if not done:
            done.append(action())

    monkeypatch.setattr(Store, "save", saving)


@pytest.mark.slow
def test_a_local_worker_that_dies_is_replaced(original, tmp_path, monkeypatch):
    def kill_one():
        next(
            each for each in psutil.Process().children() if "popen_loky" in str(each.cmdline())
        ).kill()

    after_first_save(monkeypatch, kill_one)
    assert_same_bits(fs.run_study(STUDY, tmp_path, workers=2), original[1])


@pytest.mark.slow
@pytest.mark.parametrize("kill", [False, True])
def test_dask_gives_the_same_bits(original, tmp_path, monkeypatch, kill):
    distributed, local = pytest.importorskip("distributed"), "127.0.0.1"
    addresses = {
        "host": local,
        "dashboard_address": f"{local}:0",
        "worker_dashboard_address": f"{local}:0",
    }
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1 + kill, **addresses) as cluster,
        distributed.Client(cluster) as client,
    ):
        ours = [psutil.Process(), *psutil.Process().children(recursive=True)]
        sockets = [each for process in ours for each in process.net_connections()]
        assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {local}
        victim = psutil.Process(cluster.workers[0].pid)
        if kill:
            after_first_save(monkeypatch, victim.kill)
        results = fs.run_study(
            STUDY, tmp_path, scheduler=client if kill else cluster.scheduler_address
        )
        assert victim.is_running() != kill
    assert_same_bits(results, original[1])


@pytest.mark.slow
def test_a_fatal_job_does_not_fail_the_one_beside_it(monkeypatch):
    distributed, local = pytest.importorskip("distributed"), "127.0.0.1"

    def fatal_or_slow(job):
        time.sleep(0.3)  # so that the two share a worker when it dies
        if job == "fatal":
            os._exit(1)
        time.sleep(0.7)
        return {"job": job}

    monkeypatch.setattr(running, "run_job", fatal_or_slow)
    addresses = dict.fromkeys(("dashboard_address", "worker_dashboard_address"), f"{local}:0")
    with (
        pytest.importorskip("dask").config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.LocalCluster(
            n_workers=1, threads_per_worker=2, host=local, **addresses
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        results = dict(running.run_on_dask(iter(["fatal", "healthy"]), client))
    assert results["healthy"] == {"job": "healthy"}
    assert "worker died" in results["fatal"]["error"]


@pytest.mark.slow
def test_more_realizations_and_values_add_only_those(original, replayed, tmp_path):
    fs.run_study(STUDY | {"realizations": 2, "sweep": {"log_variance": [1.0]}}, tmp_path)
    assert len(replayed) == 2
    assert_same_bits(fs.run_study(STUDY, tmp_path), original[1])
    assert len(replayed) == 6
    assert fs.run_study(STUDY | {"realizations": 1}, tmp_path).sizes["realization"] == 1
    assert_same_bits(fs.open_study(tmp_path), original[1])
    assert len(replayed) == 6


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [{"seed": 2}, {"validate": {"lines": 101}}, {"sweep": STUDY["sweep"] | {"angle": [0]}}],
)
@pytest.mark.parametrize("definition_is_lost", [False, True])
def test_a_different_study_is_refused_and_touches_nothing(copy, change, definition_is_lost):
    if definition_is_lost:
        (copy / "study.json").unlink()
    before = files(copy)
    with pytest.raises(ValueError, match="different study"):
        fs.run_study(STUDY | change, copy)
    assert files(copy) == before


@pytest.mark.slow
def test_a_folder_in_use_is_refused(copy):
    with filelock.FileLock(copy / ".lock"), pytest.raises(OSError, match="in use"):
        fs.run_study(STUDY | {"realizations": 9}, copy)
    assert fs.open_study(copy).sizes["realization"] == 3


@pytest.mark.slow
@pytest.mark.parametrize("damage", ["cut", "digit", "swapped"])
def test_a_damaged_file_costs_one_realization(original, replayed, copy, damage):
    first, second = finished(copy)[:2]
    text = first.read_text()
    changed = text.replace('"beta": ', '"beta": 1')
    first.write_text({"cut": text[:99], "digit": changed, "swapped": second.read_text()}[damage])
    with pytest.warns(fs.StudyWarning, match="1 are damaged"):
        assert fs.open_study(copy).pooled_count.sum() == 5
    with pytest.warns(fs.StudyWarning, match="runs again"):
        assert_same_bits(fs.run_study(STUDY, copy), original[1])
    assert len(replayed) == 1


@pytest.mark.slow
def test_a_damaged_definition_costs_none(original, replayed, copy):
    (copy / "study.json").write_bytes(b"\0" * 50)
    with pytest.raises(ValueError, match="run the study again"):
        fs.open_study(copy)
    assert_same_bits(fs.run_study(STUDY, copy), original[1])
    assert not replayed


@pytest.mark.slow
@pytest.mark.parametrize("failing", [{3}, {3, 4, 5}])
def test_a_full_disk(original, replayed, tmp_path, monkeypatch, failing):
    calls = iter(range(1, 99))

    def fsync(descriptor):
        if next(calls) in failing:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("os.fsync", fsync)
    with pytest.warns(fs.StudyWarning, match="No space left|pending"):
        if len(failing) == 1:
            assert fs.run_study(STUDY, tmp_path).pooled_count.sum() == 5
        else:
            with pytest.raises(OSError, match=r"No space left.*resume"):
                fs.run_study(STUDY, tmp_path)
    assert not list(tmp_path.rglob("*.part"))
    assert_same_bits(fs.run_study(STUDY, tmp_path), original[1])


@pytest.mark.slow
@pytest.mark.filterwarnings("default::flowstretch.StudyWarning")
def test_a_failure_is_recorded_and_the_rest_go_on(copy, tmp_path):
    (file := tmp_path / "study.toml").write_text(TEXT.replace("[0.5, 1]", "[-1, 0.5, 1]"))
    result = CliRunner().invoke(main, ["study", str(file), "--out", str(copy), "--workers", "1"])
    assert result.exit_code == 3
    with pytest.warns(fs.StudyWarning, match="3 failed"):
        results = fs.open_study(copy)
    assert results.pooled_count.values.tolist() == [0, 3, 3]
    assert "log_variance must be between" in str(results.error.values[0, 0])
    fs.run_study(STUDY, copy)
    assert fs.open_study(copy).log_variance.values.tolist() == [0.5, 1]


@pytest.mark.slow
def test_a_study_in_which_all_failed_can_be_corrected(original, replayed, tmp_path, monkeypatch):
    with monkeypatch.context() as patch, pytest.warns(fs.StudyWarning, match="6 failed"):
        patch.setattr(running, "run_locally", lambda jobs, _: ((job, run_job(job)) for job in jobs))
        fs.run_study(STUDY | {"flow": {"kind": "darcy", "size": -1}}, tmp_path)
    assert_same_bits(fs.run_study(STUDY, tmp_path), original[1])


@pytest.mark.slow
@pytest.mark.parametrize(
    "flow",
    [
        {"kind": "spectral", "size": 24, "velocity_std": 0.2, "spectrum": MATERN},
        {"kind": "kraichnan", "modes": 16, "velocity_std": 0.2, "mean": [0, 1]},
        {"kind": "darcy", "size": 16, "gamma_shape": 2},
        {"kind": "darcy", "size": 16, "marginal": {"name": "lognorm", "s": 1}, "periodic": False},
        {"kind": "cellular"},
        {"kind": "vortex", "radius": 2},
        {"kind": "shear"},
        {"kind": "saddle"},
    ],
    ids=lambda flow: flow["kind"],
)
def test_every_kind_of_flow(flow, tmp_path, monkeypatch):
    monkeypatch.setattr(
        running, "run_locally", lambda jobs, _: ((job, run_job(job)) for job in jobs)
    )
    study = {
        "seed": 0,
        "realizations": 1,
        "flow": flow,
        "validate": {"lines": 64, "walkers": 64, "times": [1, 2]},
    }
    with warnings.catch_warnings(record=True, action="always") as said:
        results = fs.run_study(study, tmp_path)
    are_closed = flow["kind"] in ("cellular", "vortex")
    assert (
        results.closed_lines.item() == are_closed == any("closed" in str(w.message) for w in said)
    )
    assert results.pooled_mean_elongation.sel(source="traced").count() == 2
    assert bool(results.beta.count()) == (flow["kind"] in ("spectral", "kraichnan", "darcy"))
    assert len(fs.study_table(results)) == 1


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("realizations", "realisations", "did you mean 'realizations'"),
        ("log_variance", "log_varience", r"\[sweep\]; did you mean 'log_variance'"),
        ("darcy", "darcey", "did you mean 'darcy'"),
        ("lines", "line", "did you mean 'lines'"),
        ("size", "velocity_std = 1\nsize", "'velocity_std' is unknown"),
        ("size", "lines = 5\nsize", r"belongs in \[validate\]"),
        ("size = [32, 16]", "", "needs size"),
        ("size", "gamma_shape = 1\nsize", "just one of"),
        ("[32, 16]", '"large"', "size must hold real numbers"),
        ("[0.5, 1]", "0.5", "must be a list"),
        ("[0.5, 1]", "[1, 1.0]", "twice"),
        ("log_variance = [0.5, 1]", 'marginal = [{name = "gama"}]', "did you mean 'gamma'"),
        ("seed = 1", "seed = ", "line 2"),
    ],
)
def test_a_wrong_file_is_refused_before_any_work(tmp_path, old, new, words):
    (file := tmp_path / "study.toml").write_text(TEXT.replace(old, new))
    with pytest.raises(ValueError, match=words):
        fs.run_study(file, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_defaults_that_are_written_out_make_the_same_study():
    spelled = STUDY | {"flow": STUDY["flow"] | {"mean": [1.0, 0], "covariance": "gaussian"}}
    assert read_study(spelled) == read_study(STUDY)


@pytest.mark.parametrize(
    ("keys", "functions"),
    [
        (VALIDATE_KEYS, [fs.validate]),
        (RECIPES["spectral"].keys, [fs.spectral_flow]),
        (RECIPES["kraichnan"].keys, [fs.kraichnan_flow]),
        (RECIPES["darcy"].keys, [fs.random_conductivity, fs.darcy_flow]),
        (RECIPES["cellular"].keys, [fs.cellular_flow]),
        (RECIPES["vortex"].keys, [fs.vortex_flow]),
    ],
)
def test_a_study_has_the_defaults_of_the_library(keys, functions):
    own = {n: p.default for f in functions for n, p in inspect.signature(f).parameters.items()}
    own["lines"] = 2000  # in every flow, so that released folders remain the same study
    own["strip_angle"] = own.get("angle")
    defaults = {name: key.default for name, key in keys.items() if name != "gamma_shape"}
    expected = {
        name: REQUIRED if own[name] is inspect.Parameter.empty else own[name] for name in defaults
    }
    assert defaults == expected
