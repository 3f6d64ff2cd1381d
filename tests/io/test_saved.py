"""Files of every format version keep opening. They were written once, and are never rewritten."""

import numpy as np
import pytest
import xarray as xr
from support import ROOT

import flowstretch as fs

VERSION_1, VERSION_2 = ROOT / "tests/saved/1", ROOT / "tests/saved/2"


@pytest.mark.parametrize("name", ["modes", "spline", "masked", "vortex", "saddle"])
def test_flows_give_the_values_that_they_gave(name):
    expected = fs.load(VERSION_1 / "samples.nc").sel(flow=name)
    sample = fs.load(VERSION_1 / f"flow_{name}.nc").sample(expected.x.values, expected.y.values)
    np.testing.assert_allclose(sample.gradient, expected.gradient, rtol=1e-9, atol=1e-12)
    np.testing.assert_allclose(sample.u, expected.u, rtol=1e-9)


def test_validation():
    report = fs.load(VERSION_1 / "validation.nc")
    assert report.frames.passed
    assert report.verdicts == {"levy": "inconclusive", "markov": "inconclusive"}
    assert "too short" in repr(report)
    assert len(report.plot().axes) == 7
    for model in (fs.LevyWalk, fs.MarkovWalk):
        assert model.from_statistics(report.statistics).simulate(1, walkers=2).F.notnull().all()


def test_lines_and_what_follows_from_them():
    lines = fs.load(VERSION_1 / "lines.nc")
    xr.testing.assert_allclose(fs.elongation_curves(lines), fs.load(VERSION_1 / "curves.nc"))
    saved = fs.load(VERSION_1 / "growth.nc")
    assert saved.exponent == pytest.approx(fs.growth(lines, of="geometric").exponent)


def test_a_flow_with_a_wall_and_a_gap():
    expected = fs.load(VERSION_2 / "samples.nc")
    sample = fs.load(VERSION_2 / "flow_walls.nc").sample(expected.x.values, expected.y.values)
    np.testing.assert_allclose(sample.gradient, expected.gradient, rtol=1e-9, atol=1e-12)


def test_a_study_and_its_results():
    results, saved = fs.open_study(VERSION_2 / "study"), fs.load(VERSION_2 / "study.nc")
    xr.testing.assert_allclose(results[list(saved.data_vars)], saved)
    assert len(fs.study_table(saved)) == 2
