"""Staggered velocities that balance, which are not fitted."""

import pickle

import numpy as np
import pytest
from scipy import ndimage
from support import face_fluxes, gridded

import flowstretch as fs
from flowstretch.flow.cells.face_flows import field_through_thirds
from flowstretch.flow.cells.grid import FLUID, Cells

EDDIES = fs.Flow.from_modes([[1, 0.7], [-0.5, 1.2]], [0.5, 0.7], [1, 2], (0.6, 0.2))


def uneven(count, seed, length=6):
    widths = np.random.default_rng(seed).uniform(0.6, 1.4, count)
    return length * np.append(0, widths.cumsum()) / widths.sum()


def on_cells(exact, x, y, **settings):
    flow = fs.Flow.from_velocity(face_fluxes(gridded(exact, x, y).psi.values, x, y), **settings)
    assert "cell_size" in flow.attrs
    return flow


def test_smooth_data_on_uneven_cells_converges_at_high_order():
    points, errors = np.random.default_rng(0).uniform(0, 6, (2, 20_000)), []
    for count in (40, 160):
        found = on_cells(EDDIES, uneven(count, 1), uneven(count, 2)).sample(*points)
        misses = found - EDDIES.sample(*points)
        errors.append([float(misses[name].std()) for name in ("psi", "u", "gradient")])
    assert (np.log(np.divide(*errors)) / np.log(4) > [3.8, 2.8, 1.8]).all()


def test_smooth_data_has_no_shear_of_its_own_in_the_faces():
    x, y = uneven(80, 1), uneven(80, 2)
    flow, along = on_cells(EDDIES, x, y), np.random.default_rng(0).uniform(1, 5, 60)[:, None]
    on_faces, between = (
        float((flow.sample(at, along).gradient - EDDIES.sample(at, along).gradient).std())
        for at in (x[10:70], x[10:70] + 0.03 * np.diff(x)[10:70])
    )
    assert on_faces < 1.5 * between


def test_it_keeps_the_eddies_and_saddles_that_the_data_has():
    found = fs.stagnation_points(on_cells(EDDIES, uneven(50, 1), uneven(40, 2)))
    exact = fs.stagnation_points(EDDIES, bounds=(0, 6, 0, 6))
    assert found.kind.values.tolist() == exact.kind.values.tolist()
    np.testing.assert_allclose([found.x, found.y], [exact.x, exact.y], atol=2e-3)


def test_a_periodic_flow_on_uneven_cells():
    exact = fs.Flow.from_modes([[1, 2]], [0.3], [1], (1, -0.5))
    flow = on_cells(exact, uneven(60, 1, 2 * np.pi), uneven(80, 2, 2 * np.pi), periodic=True)
    np.testing.assert_allclose(flow.mean, (1, -0.5), rtol=1e-9)
    points = np.random.default_rng(0).uniform(-20, 20, (2, 500))
    np.testing.assert_allclose(flow.sample(*points).u, exact.sample(*points).u, atol=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_beds_of_one_cell_keep_their_speeds_even_in_single_precision(seed):
    rng = np.random.default_rng(seed)
    x, y = uneven(12, seed, 3000), np.append(0, 10 ** rng.uniform(-1, 1, 25)).cumsum()
    speeds = 10 ** rng.uniform(-6, 0, 25)
    data = face_fluxes(np.zeros((26, 13)), x, y)
    data["u"] += speeds[:, None] * (1 + 6e-8 * rng.uniform(-1, 1, (25, 13)))
    local = fs.Flow.from_velocity(data).sample(
        1234, y[:-1] + np.diff(y) * rng.uniform(0.01, 0.99, 25)
    )
    np.testing.assert_allclose(local.u, speeds, rtol=1e-3)


@pytest.mark.parametrize(("rows", "columns"), [(1, 9), (9, 1), (1, 1)])
def test_a_single_row_of_cells(rows, columns):
    x, y = uneven(columns, 1), uneven(rows, 2)
    local = fs.Flow.from_velocity(face_fluxes(2 * y[:, None] - x, x, y)).sample(1, 2)
    assert (local.u, local.v) == (pytest.approx(2), pytest.approx(1))


def test_flows_of_four_digits_are_not_fitted():
    data = rough_data(3)
    rounded = data.map(lambda each: each.copy(data=np.vectorize(lambda v: float(f"{v:.4g}"))(each)))
    assert "cell_size" in fs.Flow.from_velocity(rounded).attrs


def rough_data(seed):
    rng = np.random.default_rng(seed)
    x, y = uneven(20, seed, 50), uneven(15, seed + 1)
    return face_fluxes(np.exp(rng.normal(size=(16, 21))).cumsum(axis=0), x, y)


def test_bows_of_any_size_make_no_eddy_that_the_corners_lack():
    rng, faces = np.random.default_rng(0), np.arange(13.0)
    psi = rng.normal(size=(37, 37))
    psi[::3, ::3] = rng.uniform(0.1, 2, (13, 13)).cumsum(axis=0)
    field = field_through_thirds(Cells(faces, faces, np.full((12, 12), FLUID)), psi)
    found = fs.Flow(field, {}).sample(*np.meshgrid(*[np.linspace(0, 12, 600)] * 2)).psi.values
    for extreme in (ndimage.maximum_filter, ndimage.minimum_filter):
        assert not (extreme(found, 9) == found)[4:-4, 4:-4].any()


def test_a_lost_face_is_bridged_exactly():
    data = rough_data(4)
    whole = fs.Flow.from_velocity(data)
    data["u"][6, 9] = np.nan
    place = float(data.x_face[9]) + 0.3, float(data.y[6])
    assert fs.Flow.from_velocity(data).sample(*place).u == pytest.approx(whole.sample(*place).u)


def test_the_gradient_of_a_rough_flow_is_that_of_its_velocity():
    flow = fs.Flow.from_velocity(data := rough_data(0))
    rng = np.random.default_rng(1)
    # Within the layers of the faces, and around the corners.
    x, y = (
        rng.choice(data[f"{k}_face"][1:-1], 500) + rng.normal(0, 0.004, 500) * side
        for k, side in (("x", 2), ("y", 0.3))
    )
    local = flow.sample(x, y)
    for axis, (dx, dy) in enumerate(1e-8 * np.eye(2)):
        change = (flow.sample(x + dx, y + dy) - flow.sample(x - dx, y - dy)) / 2e-8
        np.testing.assert_allclose(change.psi, [-local.v, local.u][axis], rtol=1e-4, atol=1e-4)
        np.testing.assert_allclose(
            np.transpose([change.u, change.v]), local.gradient[..., axis], rtol=1e-3, atol=1e-3
        )


def test_its_lines_pass_the_frame_check_and_it_is_saved_whole(tmp_path):
    flow = fs.Flow.from_velocity(rough_data(2))
    starts = fs.inject(flow, 20, bounds=(0, 10, 0, 6), seed=0)
    assert fs.check_frames(flow, starts, [0.02, 0.1], threshold=1e-6).passed
    flow.to_netcdf(tmp_path / "flow.nc")
    for other in (fs.load(tmp_path / "flow.nc"), pickle.loads(pickle.dumps(flow))):
        assert other.sample(*starts.T).equals(flow.sample(*starts.T))


def test_a_loose_tolerance_skips_no_weak_face():
    rng = np.random.default_rng(0)
    x, y = np.arange(61.0), np.arange(41.0)
    flow = fs.Flow.from_velocity(
        face_fluxes(y[:, None] - 0.3 * x + 0.002 * rng.normal(size=(41, 61)), x, y)
    )
    starts = fs.inject(flow, 200, bounds=(1, 5, 1, 15), seed=0)
    loose, tight = (
        fs.trace(flow, starts, times=40, tolerance=each).F[:, 0, 0, 1] for each in (1e-4, 1e-10)
    )
    assert (loose - tight).std() < 0.02 * tight.std()


def test_a_hole_that_takes_water_is_a_gap_and_one_that_does_not_is_a_solid():
    x, y = np.arange(13.0), np.arange(9.0)
    data = face_fluxes(np.tile(np.r_[0:4, 3:8][:, None], 13) * 1.0, x, y)  # row 3 passes nothing
    data["u"][6:, -1] = data["v"][7:, -1] = np.nan
    flow = fs.Flow.from_velocity(data)
    assert (flow.attrs["solids"], flow.attrs["gaps"]) == (1, 1)
    lines = fs.trace(flow, [[1, 2.999], [1, 3.5], [1, 7.5]], distances=[9.9, 10.1])
    assert lines.status.values.tolist() == ["ok", "masked", "masked"]
    np.testing.assert_allclose(lines.x, [[10.9, 11.1], [np.nan] * 2, [10.9, np.nan]])
