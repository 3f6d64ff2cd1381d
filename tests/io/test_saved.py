"""Files of every format version keep opening. They were written once, and are never rewritten."""

import json
import re
import shutil

import numpy as np
import pytest
import xarray as xr
from support import ROOT

import flowstretch as fs
from flowstretch.studies import store

VERSION_1, VERSION_2, VERSION_3, VERSION_4 = (ROOT / f"tests/saved/{k}" for k in (1, 2, 3, 4))
VERSION_7, VERSION_8, VERSION_9 = (ROOT / f"tests/saved/{k}" for k in (7, 8, 9))


@pytest.mark.parametrize("name", ["modes", "spline", "masked", "vortex", "saddle"])
def test_flows_give_the_values_that_they_gave(name):
    expected = fs.load(VERSION_1 / "samples.nc").sel(flow=name)
    sample = fs.load(VERSION_1 / f"flow_{name}.nc").sample(expected.x.values, expected.y.values)
    np.testing.assert_allclose(sample.gradient, expected.gradient, rtol=1e-9, atol=1e-12)
    np.testing.assert_allclose(sample.u, expected.u, rtol=1e-9)


def test_validation():
    with pytest.warns(fs.StrandWarning, match="validation.nc is from an earlier release"):
        report = fs.load(VERSION_1 / "validation.nc")
    assert "that of sampled lines" in repr(report)
    assert report.frames.passed
    assert report.verdicts == {"levy": "inconclusive", "markov": "inconclusive"}
    assert "too short" in report.describe(full=True)
    assert len(report.plot().axes) == 7
    for model in (fs.LevyWalk, fs.MarkovWalk):
        assert model.from_statistics(report.statistics).simulate(1, walkers=2).F.notnull().all()


def test_lines_and_what_follows_from_them():
    lines = fs.load(VERSION_1 / "lines.nc")
    with pytest.warns(fs.StrandWarning) as caught:
        curves, saved = fs.elongation_curves(lines), fs.load(VERSION_1 / "curves.nc")
    assert len(caught) == 2
    assert curves.mean_elongation.isnull().all()  # nobody counted their flow's saddles
    for name, values in saved.data_vars.items():
        xr.testing.assert_allclose(curves.get(f"sampled_{name}", curves[name]), values)
    saved = fs.load(VERSION_1 / "growth.nc")
    assert tuple(saved.exponent) == pytest.approx(tuple(fs.growth(lines, of="geometric").exponent))


def test_a_flow_with_a_wall_and_a_gap():
    expected = fs.load(VERSION_2 / "samples.nc")
    sample = fs.load(VERSION_2 / "flow_walls.nc").sample(expected.x.values, expected.y.values)
    np.testing.assert_allclose(sample.gradient, expected.gradient, rtol=1e-9, atol=1e-12)


def test_a_study_and_its_results():
    with pytest.warns(fs.StrandWarning) as caught:
        results, saved = fs.open_study(VERSION_2 / "study"), fs.load(VERSION_2 / "study.nc")
    assert len(caught) == 2
    # Pooling now gives no limit without a power law, and allows for rare lines and a drifting β.
    corrected = "regime|reason|predicted_exponent|(beta|mean_elongation|growth_exponent)_(low|high)"
    same = [name for name in saved.data_vars if not re.match(f"pooled_({corrected})", name)]
    xr.testing.assert_allclose(results[same], saved[same])
    assert set(saved.data_vars) <= set(results.data_vars)
    assert results.pooled_predicted_exponent.isnull().all()
    assert len(fs.study_table(saved)) == 2
    fs.plot_elongation(saved, of="mean")


@pytest.mark.slow
def test_a_resumed_study_never_pools_sampled_means_with_true_ones(tmp_path):
    folder = shutil.copytree(VERSION_2 / "study", tmp_path / "study")
    stored = json.loads((folder / "study.json").read_text("utf-8"))
    study = {key: stored[key] for key in ("seed", "flow", "validate", "sweep")}
    with pytest.warns(fs.StrandWarning):
        before = fs.open_study(folder)
    renewed = fs.run_study(study | {"realizations": 1}, folder, workers=1)
    assert not renewed.sampled_mean.any()
    for kept in folder.glob("realizations/*/0.sampled"):
        original = (VERSION_2 / "study" / kept.relative_to(folder)).with_suffix(".json")
        assert kept.read_bytes() == original.read_bytes()
    assert len(list(folder.glob("realizations/*/*.sampled"))) == 2

    with (
        pytest.warns(fs.StudyWarning, match="several releases"),
        pytest.warns(fs.StrandWarning, match="2 realization"),
    ):
        mixed = fs.open_study(folder)
    assert mixed.sampled_mean.values.tolist() == [[False, False], [True, True]]
    xr.testing.assert_equal(mixed.mean_elongation[1].dropna("source"), before.mean_elongation[1])
    for name in ("pooled_mean_elongation", "pooled_growth_exponent", "pooled_strand_share"):
        pair = (each.sel(source="traced")[name] for each in (mixed, renewed))
        xr.testing.assert_allclose(*pair)
    high = mixed.pooled_geometric_elongation_high  # finite where both realizations have the source
    assert np.isfinite(high).all(["time", "velocity_std"]).values.tolist() == [True] * 3 + [False]


def test_a_material_line_and_stagnation_points():
    square = fs.load(VERSION_3 / "material_line.nc")  # of unit side, in unit shear
    np.testing.assert_allclose(square.length, 2 + 2 * np.hypot(1, square.length.time))
    np.testing.assert_allclose(square.points(2).max(axis=0), (3, 1))
    points = fs.load(VERSION_3 / "stagnation_points.nc")  # of one cell of the cellular flow
    assert sorted(points.kind.values) == ["center"] + 4 * ["saddle"]
    np.testing.assert_allclose(np.sin(points.x), points.kind == "center", atol=1e-9)


def test_results_with_the_true_mean():
    report = fs.load(VERSION_3 / "validation.nc")
    assert f"Strands hold {report.strand_share:.0%}" in report.describe(full=True)
    assert len(report.plot().axes) == 7
    results, saved = fs.open_study(VERSION_3 / "study"), fs.load(VERSION_3 / "study.nc")
    xr.testing.assert_allclose(
        results[list(saved.data_vars)].sel(assumption=saved.assumption), saved
    )
    assert not fs.plot_exponents(saved, against="segment").containers
    assert not saved.sampled_mean.any()
    assert (saved.pooled_strand_share[..., -1] > 0).all()


def test_lines_that_know_of_their_flows_saddles():
    with pytest.warns(fs.StrandWarning, match="too low from about time = 5"):
        fs.elongation_curves(fs.load(VERSION_3 / "lines.nc"))


def test_a_segment_walk_takes_the_steps_that_it_took():
    walkers = fs.load(VERSION_4 / "segment_walk.nc").simulate([1, 10], walkers=8, seed=1)
    xr.testing.assert_allclose(walkers, fs.load(VERSION_4 / "walkers.nc"))


def test_a_stokes_flow_has_its_walls():
    flow = fs.load(
        ROOT / "tests/saved/5/flow_stokes.nc"
    )  # past a unit disc at (2, 2), in a box of 4
    on_wall, inside = (
        flow.sample(2 + r * np.cos([1, 4]), 2 + r * np.sin([1, 4])) for r in (1, 0.99)
    )
    assert (on_wall.speed < 1e-3).all()
    assert inside.speed.isnull().all()
    np.testing.assert_allclose(np.diff(flow.sample(2, [3, 5]).psi), 4, rtol=1e-6)


def test_a_strip_and_a_report_with_mixing():
    strip = fs.load(ROOT / "tests/saved/6/strip.nc")  # across unit shear, with 4D/s₀² = 0.4
    peak = (1 + 0.4 * (2 + 8 / 3)) ** -0.5
    np.testing.assert_allclose(strip.curves.peak_concentration, [1, peak])
    np.testing.assert_allclose(strip.concentration([0.4, 5], 0.2, 2), [peak, 0], atol=1e-4)
    report = fs.load(ROOT / "tests/saved/6/validation.nc")  # of the same, at all angles
    assert report.mixing.sel(source="traced").median_mixing_time.item() == pytest.approx(
        1.693, 1e-3
    )
    assert "Mixing of strips" in repr(report)


def test_a_strip_on_a_grid_and_results_with_transport():
    strip = fs.load(VERSION_9 / "strip.nc")  # short, and with dispersion, in a uniform flow
    assert strip.concentration(1, 0.25, 1) == pytest.approx(
        (1 + 4 * 0.01 / 0.1**2) ** -0.5, rel=0.01
    )
    assert strip.concentration(0.1, 0.25, 0) == pytest.approx(np.exp(-1))
    particles = fs.load(VERSION_9 / "particles.nc")  # in unit shear, at y = 1 and 2
    assert fs.breakthrough(particles).mean_arrival_time.item() == pytest.approx(3)
    report = fs.load(VERSION_9 / "validation.nc")
    assert (
        "markov / traced" in report.describe(full=True) and 1 < report.statistics.tortuosity < 1.1
    )
    walkers = fs.load(VERSION_9 / "segment_walk.nc").transport(planes=50, walkers=200, seed=1)
    assert walkers.arrival_time.mean() == pytest.approx(50, rel=0.1)


def test_a_flow_through_long_cells():
    flow = fs.load(ROOT / "tests/saved/10/flow_cells.nc")  # beds of K = 1 and 3, in cells of 8 × 1
    np.testing.assert_allclose(flow.sample(5, [0.5, 1.5]).u, [0.5, 1.5], rtol=1e-6)
    assert flow.domain.cell_size == pytest.approx((8, 1))
    assert fs.load(VERSION_8 / "flow_cells.nc").field.parts_y > 1


def test_an_earlier_strip_beyond_its_theory_says_so(tmp_path):
    saved = xr.load_dataset(ROOT / "tests/saved/6/strip.nc")
    saved.assign(bending=("time", [0, 0.2])).to_netcdf(tmp_path / "strip.nc")
    with pytest.warns(fs.MixingWarning, match="From t = 2 they do not describe it"):
        assert "mean peak" in repr(fs.load(tmp_path / "strip.nc"))


def test_results_with_three_walks():
    report = fs.load(VERSION_4 / "validation.nc")
    assert report.verdicts == dict.fromkeys(("levy", "markov", "segment"), "inconclusive")
    assert report.needs.longer > 1
    assert "Geometric elongation of these fields alone" in report.describe(full=True)
    assert len(report.plot().axes) == 7
    results, saved = fs.open_study(VERSION_4 / "study"), fs.load(VERSION_4 / "study.nc")
    xr.testing.assert_allclose(results[list(saved.data_vars)], saved)
    assert saved.pooled_geometric_elongation.sel(source="segment").notnull().all()


def test_a_correlation_length_that_did_not_settle_opens_as_no_number():
    with pytest.warns(fs.StrandWarning):
        statistics = fs.load(VERSION_1 / "validation.nc").statistics
    saved = xr.load_dataset(VERSION_1 / "validation.nc", group="statistics")
    assert np.isnan(statistics.correlation_length.value)
    assert statistics.dataset.correlation_integral == saved.correlation_length
    at_that_lag = saved.speed_correlation.interp(lag=statistics.decorrelation_length.value)
    assert at_that_lag == pytest.approx(1 / np.e)


def test_results_with_the_laws_from_points():
    report = fs.load(VERSION_7 / "validation.nc")  # of a flow with saddles, as is the study
    assert report.statistics.beta.value == pytest.approx(3, abs=0.1)
    assert "fitted for 1.28e-06 ≤ V ≤ 0.00127" in report.describe(full=True)
    assert len(report.plot().axes) == 7
    results, saved = fs.open_study(VERSION_7 / "study"), fs.load(VERSION_7 / "study.nc")
    refitted = ["pooled_beta", "pooled_predicted_exponent", "pooled_regime"]  # from the stored sums
    kept = saved.drop_vars(refitted)
    xr.testing.assert_allclose(results[list(kept.data_vars)], kept)
    assert (results.pooled_beta, saved.pooled_beta) == pytest.approx((3, 3), abs=0.1)


def test_sampled_and_true_means_keep_their_names():
    curves = fs.load(VERSION_7 / "curves.nc")
    assert curves.mean_elongation.isnull().values.tolist() == [False] * 2 + [True] * 3
    assert curves.sampled_mean_elongation.notnull().all()
    mean = fs.load(VERSION_7 / "mean_elongation.nc")  # of a strip across unit shear
    np.testing.assert_allclose(mean.mean_elongation, np.hypot(1, mean.time), rtol=1e-6)


def test_a_flow_of_cells_and_a_study_of_such_flows():
    flow, expected = (fs.load(VERSION_8 / name) for name in ("flow_cells.nc", "samples.nc"))
    sample = flow.sample(expected.x.values, expected.y.values)
    np.testing.assert_allclose(sample.gradient, expected.gradient, rtol=1e-9, atol=1e-10)
    assert flow.domain.cell_size == pytest.approx((1, 1))
    results, saved = fs.open_study(VERSION_8 / "study"), fs.load(VERSION_8 / "study.nc")
    xr.testing.assert_allclose(results[list(saved.data_vars)], saved)
    assert (
        "cells of 0.25 × 0.25" in fs.plot_elongation(saved).get_legend().get_texts()[0].get_text()
    )


def test_a_realization_that_smoothed_the_cells_is_not_pooled_with_those_that_do_not(tmp_path):
    folder = shutil.copytree(VERSION_8 / "study", tmp_path / "study")
    summary = json.loads((path := next(folder.glob("realizations/*/0.json"))).read_text())
    del summary["checksum"], summary["sums"]
    del summary["numbers"]["cell_width"], summary["numbers"]["cell_height"]
    path.write_text(json.dumps(summary | {"checksum": store._checksum(summary)}))
    assert fs.open_study(folder).pooled_count == 1


def test_tracks_a_map_and_a_study_with_distributions():
    folder = ROOT / "tests/saved/12"
    tracks, stretching = (fs.load(folder / f"{name}.nc") for name in ("tracks", "stretching_map"))
    # They are of a shear flow, in which the speed is y.
    assert fs.breakthrough(tracks, distances=2).mean_arrival_time == pytest.approx(1.5)
    np.testing.assert_allclose(stretching.stretch, 1 + np.sqrt(2))
    results, saved = fs.open_study(folder / "study"), fs.load(folder / "study.nc")
    xr.testing.assert_allclose(results[list(saved.data_vars)], saved)
    logs = np.log(saved.pooled_geometric_elongation)
    np.testing.assert_allclose(saved.pooled_log_elongation_mean, logs)
    assert saved.pooled_recovery == 1 and saved.pooled_peak_concentration.notnull().all()
