"""Lines that went through xarray give the same numbers, or say what they have lost."""

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy import stats
from support import assert_mean

import flowstretch as fs

pytestmark = pytest.mark.filterwarnings("ignore::flowstretch.TailWarning")


@pytest.fixture(scope="module")
def eddying():
    return fs.spectral_flow((256, 64), velocity_std=1, seed=1)


@pytest.fixture(scope="module", params=["time", "distance"])
def lines(request, eddying):
    clock = {f"{request.param}s": np.arange(0, 40, 0.5)}
    return fs.trace(eddying, fs.inject(eddying, 150, seed=0), tolerance=1e-6, **clock)


def through_zarr(lines, folder):
    pytest.importorskip("zarr")
    lines.to_zarr(folder / "lines.zarr", consolidated=False, zarr_format=2)
    return xr.open_zarr(folder / "lines.zarr", consolidated=False)


def clock(lines):
    return lines.F.dims[1]


OPERATIONS = {
    "where on lines": lambda lines, _: lines.where(lines.psi > -np.inf, drop=True),
    "where on the clock": lambda lines, _: lines.where(lines[clock(lines)] < 99, drop=True),
    "where on samples": lambda lines, _: lines.where(lines.speed > 0, drop=True),
    "concat": lambda lines, _: xr.concat(
        [lines.isel({clock(lines): part}) for part in (slice(9), slice(9, None))],
        clock(lines),
        data_vars="all",
    ),
    "chunk": lambda lines, _: lines.chunk(line=40),
    "transpose": lambda lines, _: lines.transpose(),
    "zarr": through_zarr,
}


def results(lines):
    found = [
        fs.elongation(lines, 1).transpose("line", ...),
        fs.strip_angle(lines, 1).transpose("line", ...),
        fs.elongation_curves(lines).to_dataarray(),
        fs.elongation_moments(lines, [1, 2]).to_dataarray(),
        fs.elongation_pdf(lines, 20),
        fs.growth(lines).dataset.to_dataarray(),
    ]
    if "distance" in lines.dims:
        found.append(fs.estimate(lines).correlation_length)
    fs.plot_history(lines, 3, ax=Figure().subplots())
    return found


@pytest.mark.slow
@pytest.mark.parametrize("name", OPERATIONS)
def test_ordinary_operations_change_no_number(lines, name, tmp_path):
    pairs = zip(results(OPERATIONS[name](lines, tmp_path)), results(lines), strict=True)
    for found, expected in pairs:
        np.testing.assert_allclose(found, expected, rtol=1e-9)


@pytest.mark.filterwarnings("ignore::flowstretch.ShortRecordWarning")
def test_a_selection_says_what_it_has_lost(lines):
    with pytest.warns(fs.DataWarning, match="closed lines cannot be told.*`psi`.*too narrow"):
        fs.elongation_curves(lines[["F"]])
    with pytest.warns(fs.DataWarning, match="without their attrs"):
        fs.elongation_curves(lines.drop_attrs(deep=False))
    if "distance" in lines.dims:
        with pytest.warns(fs.DataWarning, match="closed lines cannot be told"):
            found = fs.estimate(lines[["speed", "shear", "x", "y"]])
        assert found.assumptions["open_lines"].holds is None


@pytest.mark.parametrize("order", [1, -1])
def test_lines_of_two_frames_cannot_be_joined(flow, starts, order):
    both = [
        fs.trace(flow, starts, times=[0, 3], frame=each) for each in ("streamline", "cartesian")
    ]
    with pytest.raises(ValueError, match="two frames"):
        fs.elongation(xr.concat(both[::order], "line"), 0)


@pytest.mark.parametrize("kind", [float, np.float32])
def test_rounded_speeds_keep_their_tail(kind):
    betas = []
    for seed in range(6):
        speed = stats.gamma(1.5).rvs((200, 500), random_state=seed).round(2).astype(kind)
        shear = speed * np.random.default_rng(seed).normal(size=speed.shape)
        variables = {"speed": speed, "shear": shear}
        lines = xr.Dataset(
            {name: (("line", "distance"), each) for name, each in variables.items()},
            {"distance": np.arange(500.0)},
        )
        with pytest.warns(fs.ResolutionWarning):  # the samples are independent
            betas.append(fs.estimate(lines).beta.value)
    assert_mean(betas, 1.5)


def test_starts_on_an_inlet_go_by_the_flux_through_it():
    assert_mean(fs.inject(fs.saddle_flow(), 4000, bounds=(1, 1, 0, 4), seed=0)[:, 1], 2)
    assert_mean(fs.inject(fs.saddle_flow(), 4000, bounds=(0, 4, 1, 1), seed=0)[:, 0], 2)


def test_a_long_seed_can_be_passed_back_as_it_was_saved(tmp_path):
    fs.spectral_flow(16, velocity_std=0.3, seed=2**127 + 5).to_netcdf(tmp_path / "flow.nc")
    saved = fs.load(tmp_path / "flow.nc")
    again = fs.spectral_flow(16, velocity_std=0.3, seed=saved.attrs["seed"])
    np.testing.assert_array_equal(again.field.table, saved.field.table)
