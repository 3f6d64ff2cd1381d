"""A sum of modes as a spline, against the sum itself."""

import numpy as np
import pytest

import flowstretch as fs
from flowstretch.flow.stand_in import with_stand_in

STARTS = np.random.default_rng(0).uniform(0, 10, (200, 2))


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6, 1e-9])
@pytest.mark.parametrize("shape", [{}, {"length_scale": (4, 1), "angle": 0.5}])
def test_the_error_of_the_deformation_is_within_the_tolerance(shape, tolerance):
    flow = fs.kraichnan_flow(64, velocity_std=0.4, seed=7, **shape)
    gridded = flow.gridded((-10, 120, -20, 30), tolerance=tolerance)
    found, exact = (fs.trace(each, STARTS, times=50, tolerance=1e-12).F for each in (gridded, flow))
    errors = np.linalg.norm(found - exact, axis=(2, 3)) / np.linalg.norm(exact, axis=(2, 3))
    assert tolerance / 100 < np.median(errors) < tolerance


def test_it_is_right_up_to_its_edges_and_can_be_saved(tmp_path):
    flow = fs.Flow.from_modes([(0, 2), (0, -0.5)], [1, 3], [0.3, 1], mean=(0.5, -1))
    flow.gridded((1, 2, -3, 4)).to_netcdf(tmp_path / "flow.nc")
    gridded, x, y = fs.load(tmp_path / "flow.nc"), [[1], [2]], np.linspace(-3, 4, 50)
    assert gridded.bounds == pytest.approx((1, 2, -3, 4))
    np.testing.assert_allclose(gridded.sample(x, y).psi, flow.sample(x, y).psi, atol=1e-7)


def test_what_cannot_be_gridded_is_refused():
    flow = fs.kraichnan_flow(8, velocity_std=0.4, seed=0)
    with pytest.raises(TypeError, match="only a sum of modes"):
        fs.shear_flow().gridded((0, 1, 0, 1))
    with pytest.raises(ValueError, match="enclose an area"):
        flow.gridded((0, 0, 0, 1))
    with pytest.raises(MemoryError, match="smaller `bounds`"):
        flow.gridded((0, 1e7, 0, 1e7))


def test_lines_that_leave_a_stand_in_go_on_through_the_modes():
    flow = fs.kraichnan_flow(256, velocity_std=0.3, spectrum="shell", seed=0)
    quick = with_stand_in(flow)
    edge = quick.stand_in.x0 + quick.stand_in.dx * (quick.stand_in.table.shape[1] - 7)
    starts = np.concatenate([np.add(STARTS, (x, 0)) for x in (0, edge - 15, edge + 50)])
    found, exact = (fs.trace(f, starts, times=[5, 30], tolerance=1e-6) for f in (quick, flow))
    assert (found.status == "ok").all()
    assert 0 < np.median(np.abs(found.F - exact.F)[:200, 1, 0, 1]) < 1e-4
    np.testing.assert_array_equal(found.F[400:], exact.F[400:])
    np.testing.assert_allclose(found.x[200:400], exact.x[200:400], atol=1e-2)
