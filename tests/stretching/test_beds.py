"""The mean elongation where the flow runs along faces of cells, in two dimensions and three."""

import numpy as np
import pytest
import xarray as xr
from support import assert_mean

import flowstretch as fs

pytestmark = pytest.mark.filterwarnings("ignore::flowstretch.WrapWarning")
BEDS, THICKNESS, TIME = np.repeat([1.4, 0.3, 2.5], [9, 4, 7]), 0.7, 60


def bedded(dimensions, tilt=0.0, periodic=True):
    """The flow is against x, and the beds lie across y."""
    axes = {"y": THICKNESS * np.arange(len(BEDS)) - 3, "x": 1.1 * np.arange(4 if periodic else 400)}
    medium = xr.DataArray(np.outer(BEDS, np.ones(len(axes["x"]))), axes)
    if dimensions == 3:
        medium = medium.expand_dims(z=[0, 0.9])
    return fs.darcy_flow(medium, mean=(-1, tilt, 0)[:dimensions], periodic=periodic, subdivision=3)


def exact_mean(dimensions, periodic=True):
    """Each face draws out Δu·t of every line across it, and lines start as the speed there."""
    speeds = BEDS / BEDS.mean()
    squares = np.append(speeds, speeds[:1] if periodic else []) ** 2
    across = 2 / np.pi if dimensions == 2 else 1 / 2
    return 1 + across * TIME * np.abs(np.diff(squares)).sum() / 2 / (THICKNESS * len(BEDS))


def lines_in(flow, count, seed):
    starts = fs.inject(flow, count, seed=seed)
    return fs.trace(flow, starts, times=[TIME / 2, TIME], variables="F", tolerance=1e-5)


@pytest.mark.parametrize("dimensions", [2, 3])
def test_lines_that_miss_the_faces_give_no_mean(dimensions, tmp_path):
    flow = bedded(dimensions)
    starts = fs.inject(flow, 100, seed=1)
    starts[:, 1] = 0.1 + THICKNESS * np.floor(starts[:, 1] / THICKNESS)
    fs.trace(flow, starts, times=[TIME / 2, TIME]).to_netcdf(tmp_path / "lines.nc")
    lines = fs.load(tmp_path / "lines.nc")
    with pytest.warns(fs.StrandWarning, match="runs along faces"):
        curves = fs.elongation_curves(lines)
    assert curves.mean_elongation.isnull().all()
    np.testing.assert_allclose(curves.sampled_mean_elongation, 1, atol=1e-3)
    np.testing.assert_allclose(curves.geometric_elongation, 1, atol=1e-3)
    with pytest.warns(fs.StrandWarning, match="runs along faces"):
        assert np.isnan(fs.growth(lines).exponent.value)
    with pytest.warns(fs.StrandWarning, match="runs along faces"):
        assert fs.elongation_moments(lines, [1, 2]).moment.isnull().all()


def test_strips_along_the_beds_miss_nothing():
    curves = fs.elongation_curves(lines_in(bedded(2), 100, seed=1), angle=0)
    np.testing.assert_allclose(curves.mean_elongation, 1, atol=1e-3)


@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize("tilt", [0, 1e-3])
def test_the_faces_hold_the_exact_shear(dimensions, tilt):
    attrs = lines_in(bedded(dimensions, tilt), 1, seed=1).attrs
    across = 2 / np.pi if dimensions == 2 else 1 / 2
    # Only the mean speed is sampled, on 2¹⁵ points.
    found = 1 + across * TIME * sum(attrs["face_shears"])
    assert found == pytest.approx(exact_mean(dimensions), rel=4 * 0.5 / 2**7.5)


@pytest.mark.parametrize("dimensions", [2, 3])
def test_lines_that_cross_the_faces_give_their_mean(dimensions):
    curves = fs.elongation_curves(lines_in(bedded(dimensions, tilt=0.05), 1000, seed=1))
    assert curves.mean_elongation.notnull().all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::flowstretch.FlowstretchWarning")
@pytest.mark.parametrize(("tilt", "periodic"), [(0, True), (1e-4, True), (0, False)])
def test_a_3d_report_has_the_exact_mean(tilt, periodic):
    flow = bedded(3, tilt, periodic)
    reports = [fs.validate(flow, times=[1, TIME], models=[], seed=seed) for seed in range(6)]
    means = [each.curves.mean_elongation.sel(source="traced")[-1] for each in reports]
    assert_mean(means, exact_mean(3, periodic))
    assert np.std(means) < 0.1 * np.mean(means)  # a plain sample has no line in a layer, or one
