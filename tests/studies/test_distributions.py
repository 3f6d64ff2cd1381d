"""What a study pools for a paper, against a loop over its fields."""

import io
import tracemalloc

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import flowstretch as fs
from flowstretch.particles.defaults import upstream_starts
from flowstretch.studies.definition import read_study
from flowstretch.studies.recipes import make_flow
from flowstretch.studies.store import Store

pytestmark = pytest.mark.filterwarnings("ignore::flowstretch.StudyWarning")
SOLUTE = {"planes": [5, 20], "times": [2, 8], "diffusivity": 1e-4}
STUDY = {
    "seed": 3,
    "realizations": 3,
    "flow": {"kind": "darcy", "size": [64, 16]},
    "validate": {"lines": 1000, "walkers": 200, "times": [1, 4, 16], "strip_angle": 1.2},
    "solute": SOLUTE | {"width": 0.01, "particles": 300},
    "sweep": {"log_variance": [0.3, 1]},
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    fs.run_study(STUDY, folder := tmp_path_factory.mktemp("study"), workers=1)
    return folder


@pytest.fixture(scope="module")
def results(folder):
    return fs.open_study(folder)


@pytest.fixture(scope="module")
def fields():
    jobs = [job for job in read_study(STUDY).jobs() if job.point["log_variance"] == 1]
    return {job.seed: make_flow(job.flow, job.seed) for job in jobs}


def test_the_elongation_and_mixing_are_those_of_other_lines(results, fields):
    point, count = results.sel(log_variance=1, source="traced", time=16), 3000
    lines = [
        fs.trace(f, fs.inject(f, count, seed=1), times=16, mixing=True) for f in fields.values()
    ]
    logs = np.log([fs.elongation(each, 1.2) for each in lines]).ravel()
    error = 4 * np.sqrt(1 / 3000 + 1 / 9000)
    assert point.pooled_log_elongation_mean == pytest.approx(logs.mean(), abs=error * logs.std())
    squares = (logs - logs.mean()) ** 2
    assert point.pooled_log_elongation_variance == pytest.approx(
        logs.var(), abs=error * squares.std()
    )
    below = (point.pooled_log_elongation_pdf * point.log_class_width).cumsum()
    edges = point.log_elongation + point.log_class_width / 2
    np.testing.assert_allclose(
        below, np.searchsorted(np.sort(logs), edges) / len(logs), atol=error / 2
    )
    peaks = [fs.mixing_curves(each, width=0.01, diffusivity=1e-4, angle=1.2) for each in lines]
    peak = np.mean([each.peak_concentration for each in peaks])
    assert point.pooled_peak_concentration == pytest.approx(peak, abs=error * peak)


def test_transport_is_that_of_all_the_particles(results, fields):
    sets = [
        fs.transport(f, upstream_starts(f, 300, True, s), seed=s, **SOLUTE)
        for s, f in fields.items()
    ]
    particles, point = xr.concat(sets, "particle"), results.sel(log_variance=1)
    own = point.sel(plane=20).dropna("arrival_class", subset=["pooled_arrival_time"])
    wanted = fs.breakthrough(particles, times=own.pooled_arrival_time).sel(plane=20)
    np.testing.assert_allclose(own.pooled_arrived_share, wanted.arrived_share, atol=1 / 899)
    assert own.pooled_arrival_pdf.values[1:] @ np.diff(wanted.time) == pytest.approx(1)
    assert own.pooled_mean_arrival_time == pytest.approx(wanted.mean_arrival_time.item(), 1e-4)
    for name in ("longitudinal_variance", "transverse_dispersivity"):
        np.testing.assert_allclose(point[f"pooled_{name}"], fs.dispersion(particles)[name], 2 / 300)


@pytest.mark.filterwarnings("ignore::flowstretch.FlowstretchWarning")
def test_the_speeds_are_those_of_the_list_of_fields(results, fields):
    point, wanted = results.sel(log_variance=1), fs.estimate(list(fields.values()), seed=1).dataset
    speeds = [0.5, 1, 2]
    found = np.interp(
        speeds, *(point[f"pooled_{n}"].dropna("speed_class") for n in ("speed", "speed_pdf"))
    )
    np.testing.assert_allclose(found, wanted.speed_pdf.interp(speed=speeds), rtol=0.03)
    found = np.interp(
        2, *(point[f"pooled_{n}"].dropna("lag_index") for n in ("lag", "speed_correlation"))
    )
    own = wanted.interp(lag=2)
    assert own.speed_correlation_low < found < own.speed_correlation_high


@pytest.mark.parametrize(
    "plot",
    [
        *(fs.plot_elongation_pdf, fs.plot_log_moments, fs.plot_speed_pdf, fs.plot_correlation),
        *(
            fs.plot_shear,
            fs.plot_breakthrough,
            fs.plot_dispersion,
            fs.plot_mixing,
            fs.plot_elongation,
        ),
    ],
)
def test_one_call_draws_the_sweep(results, plot):
    ax = plot(results, ax=Figure((3.4, 2.6), layout="constrained").subplots())
    ax.figure.savefig(io.BytesIO())
    named = [line for line in ax.lines if line.get_label().startswith("log_variance")]
    assert len({line.get_color() for line in named}) == len(named) == 2
    assert all(np.isfinite(line.get_xydata()).all(axis=1).sum() > 1 for line in named)


def test_a_saved_result_opens_whole(results, tmp_path):
    results.to_netcdf(tmp_path / "study.nc")
    xr.testing.assert_equal(fs.load(tmp_path / "study.nc"), results)


@pytest.mark.slow
def test_opening_holds_no_more_distributions_for_more_realizations(folder, tmp_path):
    summary, peaks = Store(folder).load(job := next(read_study(STUDY).jobs())), []
    summary = {
        key: summary[key] for key in summary.keys() - {"fingerprint", "realization", "point"}
    }
    for count in (40, 140):
        study = read_study(STUDY | {"realizations": count, "sweep": {"log_variance": [0.3]}})
        with (store := Store(tmp_path)).claimed_for(study):
            for job in study.jobs():
                store.save(job, summary)
        tracemalloc.start()
        fs.open_study(tmp_path)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert (peaks[1] - peaks[0]) / 100 < store.path_of(job).stat().st_size / 5


@pytest.mark.parametrize(
    ("solute", "cause"),
    [({"diffusivity": 1}, "needs planes or times"), ({"width": 1}, "needs a diffusivity")],
)
def test_a_solute_that_asks_for_nothing_possible_is_refused(solute, cause):
    with pytest.raises(ValueError, match=cause):
        read_study(STUDY | {"solute": solute})


def test_another_solute_is_another_study(folder):
    with pytest.raises(ValueError, match="solute's planes"):
        fs.run_study(STUDY | {"solute": STUDY["solute"] | {"planes": [5]}}, folder)


def test_a_point_that_fails_leaves_the_others(tmp_path):
    sweep = {"realizations": 1, "sweep": {"log_variance": [-1, 0.3]}}
    results = fs.run_study(STUDY | sweep, tmp_path, workers=1)
    assert results.pooled_mean_arrival_time.notnull().values.tolist() == [[0, 0], [1, 1]]
    assert len(fs.plot_speed_pdf(results, ax=Figure().subplots()).collections) == 1


def test_what_needs_two_dimensions_is_refused_at_once():
    with pytest.raises(ValueError, match="for 2D flows only"):
        read_study(STUDY | {"flow": {"kind": "darcy", "size": [8, 8, 8]}})
