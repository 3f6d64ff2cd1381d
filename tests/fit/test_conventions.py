"""Data in a wrong convention is named so, even where a flow fits it well."""

import re

import numpy as np
import pytest
import xarray as xr
from support import ROOT, grid_data, run_command

import flowstretch as fs
from flowstretch.fit.review import wrong_convention
from flowstretch.fit.samples import grid_samples
from flowstretch.report.scene import draw_scene


def psi(x, y):
    return y + 0.3 * np.sin(x) * np.sin(y)


def cells(x, y, shear=0.0, strength=0.3):
    x, y = np.meshgrid(x, y)
    u = 1 + shear * y + strength * np.sin(x) * np.cos(y)
    return grid_data(x[0], y[:, 0], u, -strength * np.cos(x) * np.sin(y))


def test_right_and_front_faces():
    path = ROOT / "tests/cases/right_and_front_faces.npz"
    with pytest.warns(fs.DataWarning, match="faces='upper,lower'"):
        fs.Flow.from_velocity(fs.read_velocity(path))
    flow = fs.Flow.from_velocity(fs.read_velocity(path, faces=("upper", "lower")))
    x, y = np.random.default_rng(0).uniform((0.5, 0.25), (5.5, 3.5), (50, 2)).T
    rate, cross = 0.3 * np.cos(x) * np.cos(y), 0.3 * np.sin(x) * np.sin(y)
    exact = np.moveaxis([[rate, -cross], [cross, -rate]], -1, 0)
    np.testing.assert_allclose(flow.sample(x, y).gradient, exact, atol=1e-3)


def test_an_offset_does_not_make_a_stretched_grid_uniform():
    x = np.cumsum(np.tile([0.22] * 4 + [0.28] * 4, 6)).round(2)
    data = cells(x, np.arange(16) / 4)
    near, far = (fs.Flow.from_velocity(data.assign_coords(x=x + shift)) for shift in (0, 5e5))
    assert far.attrs["layout"] == "stretched"
    np.testing.assert_allclose(
        far.sample(5e5 + 3, 2).gradient, near.sample(3, 2).gradient, atol=1e-6
    )


def test_a_flip_is_named_though_the_mean_shear_hides_its_misfit():
    data = cells(np.arange(64) / 4, np.arange(41) / 4, shear=0.3, strength=0.05)
    fs.Flow.from_velocity(data)
    with pytest.warns(fs.DataWarning, match="flip='v'"):
        assert fs.Flow.from_velocity(data.assign(v=-data.v)).attrs["misfit"] < 0.02


@pytest.mark.parametrize("staggered", [False, True])
def test_volume_fluxes_are_named(staggered):
    x, y = 0.25 * np.arange(40), 0.2 * np.arange(40)
    data = cells(x, y)
    if staggered:
        nodes = psi(*np.meshgrid(x, y))
        data = xr.Dataset(
            {
                "u": (("y", "x_face"), np.diff(nodes, axis=0) / 0.2),
                "v": (("y_face", "x"), -np.diff(nodes) / 0.25),
            },
            {"x_face": x, "y_face": y, "x": x[1:] - 0.125, "y": y[1:] - 0.1},
        )
    fs.Flow.from_velocity(data)
    with pytest.warns(fs.DataWarning, match=r"−1\.25 times.*volume fluxes"):
        fs.Flow.from_velocity(data.assign(u=0.2 * data.u, v=0.25 * data.v))


@pytest.mark.parametrize("seed", range(12))
def test_sound_data_is_not_accused_however_coarse_or_noisy(seed):
    rng = np.random.default_rng(seed)
    data = cells(*(rng.uniform(0.1, 0.9) * np.arange(rng.integers(10, 40)) for _ in "xy"))
    noise = rng.choice([0, 0.003, 0.1]) * rng.normal(size=(2, *data.u.shape))
    noisy = data.assign(u=data.u + noise[0], v=data.v + noise[1])
    assert wrong_convention(grid_samples(noisy, False, None)) is None


@pytest.mark.filterwarnings("default::flowstretch.DataWarning")
@pytest.mark.parametrize(("axis", "rows", "edge"), [("y", np.s_[:3], 0), ("x", np.s_[:, -2:], 5.9)])
def test_a_bad_edge_is_named_and_the_crop_that_is_offered_cures_it(axis, rows, edge, tmp_path):
    data = cells(np.arange(60) / 10, np.arange(50) / 10)
    for name, noise in zip("uv", np.random.default_rng(0).normal(size=(2, 50, 60)), strict=True):
        data[name].values[rows] = 20 + 5 * noise[rows]
    data.to_netcdf(path := tmp_path / "field.nc")
    output = run_command("inspect", path).output
    assert f"along the edge at {axis} = {edge:g}" in output
    crop = re.search(r"--crop ([\d.,]+\d)", output)[1]
    assert "Warning" not in (cropped := run_command("inspect", path, "--crop", crop).output)
    assert "100.0%" in cropped


def test_a_figure_shows_all_of_a_long_field_or_says_that_it_is_a_part():
    x, y = np.linspace(0, 0.5, 11), np.linspace(0, 50, 201)
    parabola = np.tile(16 * x * (0.5 - x), (len(y), 1))
    flow = fs.Flow.from_velocity(grid_data(x, y, 0 * parabola, parabola))
    assert "in a part of the 0.5 × 50 flow" in fs.plot_flow(flow).get_title().replace("\n", " ")
    assert float(draw_scene(flow, whole=True).y[-1]) == pytest.approx(50)
