"""The velocity within the cells of a 3D map, and how far it resolves the stretching."""

import numpy as np
import pytest
import xarray as xr
from support import SIGMAS

import flowstretch as fs
from flowstretch.kernels.three_d.velocity import CELLS, NO_AXIS, Velocity
from flowstretch.three_d.axes import cell_table

pytestmark = pytest.mark.filterwarnings("ignore::flowstretch.WrapWarning")
ROUGH = np.exp(1.5 * np.random.default_rng(4).normal(size=(4, 3, 8)))


@pytest.fixture(scope="module")
def rough():
    return fs.darcy_flow(ROUGH, periodic=True)


def log_norms(lines):
    return np.log(np.linalg.norm(lines.F, axis=(2, 3)))


def along_x(profile):
    """A flow whose speed varies along y alone, in two cells of six volumes."""
    fluxes = np.zeros((3, 2, 12, 2))
    fluxes[0] = np.reshape(profile, (12, 1))
    table = cell_table(fluxes.__getitem__, (2, 12, 2), periodic=True)
    field = Velocity(CELLS, table, (0, 0, 0), (1, 1, 1), (2, 12, 2), NO_AXIS, (1, 6, 1))
    return fs.Flow3D(field, {"mean": (1, 0, 0)})


def test_the_shear_within_a_cell_goes_on_up_to_its_faces():
    flow = along_x(np.r_[1 + 2 * (np.arange(6) + 0.5), 70 - 3 * (np.arange(6) + 0.5)])
    depths = np.array([0.01, 2.2, 3, 3.6, 5.99])
    local = flow.sample(0.3, np.r_[depths, 6 + depths], 0.7)
    # It is exact at a face and from two volumes on. A constant up to the face would miss by 1.
    np.testing.assert_allclose(local.u, np.r_[1 + 2 * depths, 70 - 3 * depths], atol=1e-3)
    np.testing.assert_allclose(local.gradient[:, 0, 1], np.repeat([2, -3], 5), rtol=0.03)


def test_a_jet_along_an_edge_neither_reverses_the_flow_nor_leaves_its_cell():
    ys = (np.arange(120_000) + 0.5) / 1e4
    speeds = along_x(np.eye(12)[6]).sample(0.3, ys, 0.7).u.values
    assert speeds.min() > -1e-12
    assert speeds.mean() * 12 == pytest.approx(1, rel=1e-4)
    assert not speeds[ys < 5.99].any()


def test_flow_along_beds_stretches_next_to_nothing():
    beds = np.broadcast_to(np.array([1, 30, 4, 0.2, 9])[:, None, None], (5, 2, 6))
    flow = fs.darcy_flow(beds, periodic=True)
    lines = fs.trace(flow, fs.inject(flow, 2000, seed=1), times=30, tolerance=1e-4)
    # Only the lines in the faces' layers are sheared, which take 1/384 of each bed.
    share = np.mean(log_norms(lines) > np.log(3) / 2 + 0.01)
    assert share < 1 / 384 + SIGMAS * (1 / 384 / 2000) ** 0.5


@pytest.mark.parametrize("contrast", [1.001, 50])
def test_a_line_through_beds_is_refracted_at_each_face_however_long_its_steps(contrast):
    beds = np.broadcast_to(np.array([1, contrast])[:, None, None], (2, 2, 2))
    flow = fs.darcy_flow(beds, mean=(0.7, -0.4, 0.3), periodic=True, subdivision=5)
    starts = np.random.default_rng(1).uniform((0, 0, 0.1), (2, 2, 0.9), (20, 3))
    found = fs.trace(flow, starts, times=7 / 0.3, frame="cartesian", tolerance=1e-4).F.values[:, 0]
    # After seven beds, only the change of velocity is left of all the jumps.
    jump = np.array([0.7, -0.4]) * 2 * (contrast - 1) / (contrast + 1)
    np.testing.assert_allclose(found[:, :2, 2], np.tile(jump / 0.3, (20, 1)), rtol=1e-3)


@pytest.mark.parametrize("periodic", [True, False])
def test_a_saved_map_has_the_same_velocities(periodic, tmp_path):
    axes = {"z": [0, 1], "y": [0, 8], "x": [0, 10, 20]}  # flat cells have unlike subdivisions
    medium = xr.DataArray(ROUGH[:2, :2, :3] ** 0.3, axes)
    flow = fs.darcy_flow(medium, mean=(0, -1, 0), periodic=periodic)
    flow.to_netcdf(tmp_path / "flow.nc")
    points = fs.inject(flow, 3000, weighting="uniform", seed=1).T
    assert fs.load(tmp_path / "flow.nc").sample(*points).equals(flow.sample(*points))


@pytest.mark.parametrize("clock", ["time", "distance"])
def test_the_deformation_is_withheld_where_it_is_not_resolved(rough, clock):
    marks = rough.attrs[f"resolved_{clock}"] * np.array([-1.1, 0.9, 1.1])
    with pytest.warns(fs.ResolutionWarning, match=f"F is NaN beyond a {clock}"):
        lines = fs.trace(rough, fs.inject(rough, 5, seed=1), **{f"{clock}s": marks})
    for name in ("F", "log_stretches", "log_transverse_stretch"):
        assert np.isnan(lines[name][:, [0, 2]]).all()
        assert np.isfinite(lines[name][:, 1]).all()
    assert np.isfinite(lines.x).all()
    with pytest.raises(ValueError, match=f"resolves its stretching only up to a {clock}"):
        fs.elongation_curves(lines.isel({clock: [2]}))


@pytest.mark.parametrize("periodic", [True, False])
def test_the_resolved_time_is_the_same_when_the_map_is_mirrored_turned_and_moved(periodic):
    medium = xr.DataArray(ROUGH, {"z": 0.8 * np.arange(4), "y": 1.3 * np.arange(3), "x": range(8)})
    moved = medium.roll(x=3 * periodic).assign_coords(x=5e5 - 1e3 * medium.x)
    moved = moved.assign_coords(y=-1e3 * medium.y, z=1e3 * medium.z).rename(x="z", z="x")
    u, v, w = 1, 0.3 * periodic, -0.5 * periodic
    first = fs.darcy_flow(medium, mean=(u, v, w), periodic=periodic).attrs
    second = fs.darcy_flow(1e-9 * moved, mean=(w, -v, -u), periodic=periodic).attrs
    # Other starts would move it by a quarter. Here only the tracer's steps differ.
    for name in ("resolved_time", "resolved_distance"):
        assert second[name] == pytest.approx(1e3 * first[name], rel=0.01)


@pytest.mark.slow
def test_a_walk_and_a_report_end_where_the_map_does(rough):
    walk, last = fs.SegmentWalk.from_flow(rough, pieces=500, seed=1), rough.attrs["resolved_time"]
    assert walk.valid_time <= last
    with pytest.warns(fs.ResolutionWarning, match="F is NaN beyond a time"):
        walkers = walk.simulate([0.9 * last, 1.1 * last], walkers=5, seed=1)
    assert np.isnan(walkers.F).all(("line", "i", "j")).values.tolist() == [False, True]
    with pytest.raises(ValueError, match="resolves its stretching only up to"):
        fs.validate(rough, times=[2 * last, 3 * last], lines=100, walkers=100, seed=1)


def test_a_map_has_no_lyapunov_exponent():
    flow = fs.darcy_flow(ROUGH, periodic=True, subdivision=2)
    with pytest.raises(ValueError, match="false exponential growth"):
        fs.lyapunov_exponent(fs.trace(flow, fs.inject(flow, 20, seed=1), times=[1, 2, 4]))


@pytest.mark.slow
@pytest.mark.parametrize("width", [1, 50])
def test_the_stretching_that_is_given_is_that_on_far_finer_volumes(width):
    axes = {"z": np.arange(4), "y": width * np.arange(3), "x": width * np.arange(8)}
    rough, finer = (
        fs.darcy_flow(xr.DataArray(ROUGH, axes), periodic=True, subdivision=n) for n in (None, 36)
    )
    last = rough.attrs["resolved_time"]
    starts, settings = fs.inject(finer, 4000, seed=2), {"tolerance": 1e-4, "variables": "F"}
    own, truth = (
        log_norms(fs.trace(each, starts, times=last, **settings)) for each in (rough, finer)
    )
    assert abs(np.mean(own - truth)) < 0.2 + SIGMAS * np.std(own - truth) / len(starts) ** 0.5
