import numpy as np
import pytest
import xarray as xr
from support import gridded

import flowstretch as fs


def test_averages_match_a_sum_over_angles_in_either_frame(flow, starts):
    angles = np.pi * ((np.arange(20_000) + 0.5) / 20_000 - 0.5)
    for frame in ("streamline", "cartesian"):
        lines = fs.trace(flow, starts, times=[0, 1, 5], frame=frame)
        curves = fs.elongation_curves(lines)
        lengths, over = (
            fs.elongation(lines.isel(line=lines.orbit != "closed"), angles),
            ["line", "angle"],
        )
        np.testing.assert_allclose(curves.mean_elongation, lengths.mean(over), rtol=1e-8)
        np.testing.assert_allclose(
            curves.geometric_elongation, np.exp(np.log(lengths).mean(over)), rtol=1e-8
        )
        exact = lengths.quantile(curves["quantile"], over).T
        np.testing.assert_allclose(curves.elongation_quantiles, exact, rtol=2e-3)


def test_simple_shear_stretches_linearly():
    lines = fs.trace(fs.shear_flow(), [[0, 1], [0, 2]], times=np.geomspace(1, 1e5, 21))
    curves = fs.elongation_curves(lines)
    assert float(curves.growth_exponent) == pytest.approx(1, abs=1e-6)
    assert float(curves.mean_elongation[-1]) == pytest.approx(2e5 / np.pi)


def test_closed_lines_are_left_out():
    lines = fs.trace(fs.cellular_flow(), [[1, 1], [1, 2]], times=[1, 30])
    with pytest.raises(ValueError, match="closed=True"):
        fs.elongation_curves(lines)
    assert fs.elongation_curves(lines, closed=True).closed_share == 1


def test_times_that_fast_lines_miss_are_left_out_and_a_bad_start_is_harmless():
    nodes = np.linspace(0, 10, 11)
    flow = fs.Flow.from_streamfunction(gridded(fs.shear_flow(), nodes, nodes).psi)
    lines = fs.trace(flow, [[0, 1], [0, 2], [0, 4], [-5, 1]], times=[1, 2, 3, 6])
    with pytest.warns(fs.TracingWarning, match="1 of 4"):
        curves = fs.elongation_curves(lines)
    assert curves.time.values.tolist() == [1, 2]
    xr.testing.assert_allclose(curves, fs.elongation_curves(lines.isel(line=[0, 1, 2])))
    with pytest.raises(ValueError, match="favor the slow"):
        fs.elongation_curves(lines.isel(line=[0, 1, 2], time=[2, 3]))


def test_curves_that_were_cut_down_to_their_mean_still_open(tmp_path):
    flow = fs.shear_flow()
    curves = fs.elongation_curves(fs.trace(flow, fs.inject(flow, 20, seed=1), times=[1, 2]))
    curves[["mean_elongation", "lines"]].to_netcdf(tmp_path / "curves.nc")
    assert fs.load(tmp_path / "curves.nc").mean_elongation.equals(curves.mean_elongation)
