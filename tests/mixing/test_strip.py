"""`diffusive_strip` while lamellae hold, against exact results and the full equation."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from advection_diffusion import solved
from PIL import Image
from support import flow_of, gridded, one_eddy, run_command

import flowstretch as fs

WIDTH, D = 0.1, 1e-3
TIMES = np.array([0, 1, 5.0])
# ∫c² in u = sin y on the torus, from a spectral solution
SINE = {2: 1.3666139, 5: 0.8979645, 10: 0.4808557, 20: 0.2336720, 50: 0.1443636}


def assert_curves(strip, length, stretching, tolerance=1e-6):
    peak = (1 + 4 * D / WIDTH**2 * stretching) ** -0.5
    exact = WIDTH * np.sqrt(np.pi / 2) * length * peak.mean(axis=0)
    np.testing.assert_allclose(strip.curves.squared_concentration, exact, rtol=tolerance)
    product = 2 * np.sqrt(D / np.pi) * length * np.sqrt(stretching).mean(axis=0)
    np.testing.assert_allclose(strip.curves["product"], product, rtol=tolerance)


def in_sine_flow(times):
    nodes = 2 * np.pi * np.arange(32) / 32
    flow = flow_of(lambda x, y: 0 * x - np.cos(y), nodes, nodes, periodic=True)
    return fs.diffusive_strip(flow, [(0, 0), (0, 2 * np.pi)], times, width=0.2, diffusivity=1e-3)


def test_across_a_shear():
    strip = fs.diffusive_strip(
        fs.shear_flow(1.5), [(0, -3), (0, 3)], TIMES, width=WIDTH, diffusivity=D
    )
    assert_curves(strip, 6, stretching := (TIMES + 0.75 * TIMES**3)[None])
    x, y = np.random.default_rng(0).uniform(-1, 1, (2, 2000)) * [[4], [1]]
    for time, growth in zip(TIMES, 1 + 4 * D / WIDTH**2 * stretching[0], strict=True):
        exact = np.exp(-((x - 1.5 * time * y) ** 2) / (WIDTH**2 * growth)) / np.sqrt(growth)
        np.testing.assert_allclose(strip.concentration(x, y, time), exact, atol=1e-4)
    assert strip.curves.median_mixing_time == pytest.approx(1.2019, rel=1e-3)  # t + ¾t³ = 2.5


def test_along_a_saddles_outflow():
    strip = fs.diffusive_strip(
        fs.saddle_flow(), [(-1, 0), (1, 0)], TIMES, width=WIDTH, diffusivity=D
    )
    assert_curves(strip, 2, np.expm1(2 * TIMES)[None] / 2)


def test_a_radial_strip_in_a_vortex():
    times, radii = np.array([3, 30.0]), 1 + (np.arange(4000)[:, None] + 0.5) / 4000
    flow = fs.vortex_flow(100, 0.1)  # Ω = 1/(r² + 0.01), nearly a point vortex with Γ = 2π
    strip = fs.diffusive_strip(
        flow, [(1, 0), (2, 0)], times, width=WIDTH, diffusivity=D, tolerance=1
    )
    stretching = times + (2 * radii**2 / (radii**2 + 0.01) ** 2) ** 2 * times**3 / 3
    exact = (
        WIDTH * np.sqrt(np.pi / 2) * np.mean((1 + 4 * D / WIDTH**2 * stretching) ** -0.5, axis=0)
    )
    np.testing.assert_allclose(strip.curves.lamellar_squared_concentration, exact, rtol=1e-5)
    assert strip.curves.overlap[0] < 1e-6 < 0.01 < strip.curves.overlap[1]  # its laps have met


def test_the_sine_flow_before_and_after_merging():
    curves = in_sine_flow(list(SINE)).curves
    np.testing.assert_allclose(curves.squared_concentration, list(SINE.values()), rtol=0.02)
    assert curves.lamellar_squared_concentration[0] == pytest.approx(SINE[2], 2e-3)


def test_the_independent_solver_has_the_sine_flows_values():
    x, y = np.meshgrid(*2 * [np.linspace(-np.pi, np.pi, 96, endpoint=False)])
    fields = solved(np.sin(y), 0 * y, np.exp(-(x**2) / 0.04), 2 * [2 * np.pi], 1e-3, [2, 5])
    found = [4 * np.pi**2 * np.mean(each**2) for each in fields]
    np.testing.assert_allclose(found, [SINE[2], SINE[5]], rtol=1e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the box misses")
def test_a_darcy_flow_against_the_full_equation():
    flow = fs.darcy_flow(fs.random_conductivity((8, 8), log_variance=1, seed=5), periodic=True)
    nodes, times, width, diffusivity = np.arange(640) / 80, [1, 3], 0.05, 1e-4
    grid = gridded(flow, nodes, nodes)
    initial = np.exp(-((nodes - 1) ** 2) / width**2) + 0 * grid.u.values
    strip = fs.diffusive_strip(flow, [(1, 0), (1, 8)], times, width=width, diffusivity=diffusivity)
    fields = solved(grid.u.values, grid.v.values, initial, (8, 8), diffusivity, times)
    for time, exact in zip(times, fields, strict=True):
        field = strip.concentration(grid.y * 0 + grid.x, grid.y, time).values
        assert np.linalg.norm(field - exact) < 0.03 * np.linalg.norm(exact)
        assert field.sum() == pytest.approx(initial.sum(), rel=1e-3)
        found = strip.curves.squared_concentration.sel(time=time)
        assert found == pytest.approx(64 * np.mean(exact**2), rel=0.003)


@pytest.mark.parametrize("seed", range(3))
def test_the_field_keeps_its_mass_and_does_not_depend_on_the_points_asked_for(flow, seed):
    rng = np.random.default_rng(seed)
    points = rng.uniform(0, 3, (2, 2)) + rng.uniform(-300, 300, 2)
    strip = fs.diffusive_strip(flow, points, 6, width=WIDTH, diffusivity=D)
    x, y = np.meshgrid(*(at + np.arange(-16, 16, 0.025) for at in points[0] + (6, 0)))
    field = strip.concentration(x, y, 6).values
    mass = np.sqrt(np.pi) * WIDTH * np.hypot(*np.diff(points, axis=0).T).sum()
    assert field.sum() * 0.025**2 == pytest.approx(mass, rel=1e-3)
    few = rng.choice(np.flatnonzero(field), 50)
    again = strip.concentration(x.flat[few] + 256, y.flat[few] - 64, 6)
    np.testing.assert_allclose(again, field.flat[few], atol=1e-9)


def test_a_ring_at_the_center_of_a_rotation_does_not_merge_with_itself():
    nodes, angles = np.linspace(-4, 4, 16), np.linspace(0, 2 * np.pi, 200)
    flow = flow_of(lambda x, y: (x**2 + y**2) / 2, nodes, nodes)
    ring = 2 * np.column_stack([np.cos(angles), np.sin(angles)])
    strip = fs.diffusive_strip(flow, ring, 2, width=0.02, diffusivity=1e-4)
    assert strip.curves.overlap < 1e-6
    n, growth = np.linspace(-0.1, 0.1, 50), 3
    field = strip.concentration((2 + n) * np.cos(2), -(2 + n) * np.sin(2), 2)
    exact = np.exp(-(n**2) / (0.02**2 * growth)) / np.sqrt(growth)
    np.testing.assert_allclose(field, exact, atol=0.035 / 2 * exact.max())  # width over radius


def test_a_strip_through_the_center_of_an_eddy():
    strip = fs.diffusive_strip(fs.vortex_flow(), [(-2, 0), (2, 0)], 0, width=WIDTH, diffusivity=D)
    x, y = np.meshgrid(np.linspace(-1, 1, 101), np.linspace(-0.3, 0.3, 31))
    np.testing.assert_allclose(strip.concentration(x, y, 0), np.exp(-((y / WIDTH) ** 2)), atol=0.03)


def test_the_product_counts_the_strands_of_a_saddle():
    flow, time = one_eddy(64), 24  # when strands make an eighth of it
    saddle = fs.stagnation_points(flow).query(point="kind == 'saddle'").isel(point=0)
    y = np.linspace(4, 12, 8001)
    psi = flow.sample(6, y).psi.values
    crossing = np.interp(saddle.psi, psi, y)
    for _ in range(3):
        crossing -= float((flow.sample(6, crossing).psi - saddle.psi) / flow.sample(6, crossing).u)
    offsets, total = np.geomspace(1e-10, 0.3, 4000), 0
    for side in (-1, 1):
        starts = np.column_stack([6 + 0 * offsets, crossing + side * offsets])
        lines = fs.trace(flow, starts, times=time, frame="cartesian", mixing=True, tolerance=1e-12)
        roots = np.sqrt(lines.cauchy_green_integral.values[:, 0, 1, 1])
        total += np.trapezoid(roots * offsets, np.log(offsets))
    ends = [(6, crossing - 0.3), (6, crossing + 0.3)]
    strip = fs.diffusive_strip(flow, ends, time, width=WIDTH, diffusivity=D, tolerance=1)
    assert strip.curves["product"].item() == pytest.approx(2 * np.sqrt(D / np.pi) * total, rel=0.01)


def test_a_wall_and_the_end_of_the_data():
    flow = fs.stokes_flow(fs.Pores.from_discs([(3, 2)], 1, (16, 4)))
    apart = fs.diffusive_strip(flow, [(0, 1), (0, 3)], 0.3, width=0.02, diffusivity=1e-4)
    through = fs.diffusive_strip(flow, [(3, 0.5), (3, 3.5)], 0.3, width=0.03, diffusivity=3e-3)
    assert apart.curves.is_lamellar.all() and not through.curves.is_lamellar.any()
    assert through.dataset.attrs["initial_length"] == pytest.approx(1, abs=0.03)
    with pytest.raises(ValueError, match="no part of the line lies in the fluid"):
        fs.diffusive_strip(flow, [(3, 1.5), (3, 2.5)], 0.3, width=0.03)

    nodes = np.linspace(0, 4, 16)
    channel = flow_of(lambda x, y: 0 * x + y + y**2 / 2, nodes, nodes)  # u = 1 + y
    with pytest.warns(fs.TracingWarning, match="from t = 1, part of the strip has left"):
        strip = fs.diffusive_strip(channel, [(1, 1), (1, 3)], [0.5, 1, 9], width=0.002)
    np.testing.assert_allclose(strip.curves.lost_share, [0, 0.5, 1], atol=0.01)
    assert strip.plot().axes[0].get_title().startswith("t = 1,")


def test_bad_input(flow):
    line = [(0, 0), (0, 1)]
    for changes, complaint in (
        ({"times": -1}, "must not be negative"),
        ({"width": 0}, "width must be positive"),
        ({"tolerance": 3}, "tolerance must be between"),
        ({"dispersivity": 1}, "two lengths"),
        ({"points": line[:1]}, "shape"),
    ):
        with pytest.raises(ValueError, match=complaint):
            fs.diffusive_strip(
                flow, **{"points": line, "times": 1, "width": 1, "diffusivity": D} | changes
            )
    strip = fs.diffusive_strip(flow, line, [1, 0.5], width=0.02, diffusivity=0)
    with pytest.raises(ValueError, match=r"nearest to 0\.6 is 0\.5"):
        strip.concentration(0, 0, 0.6)
    assert strip.concentration([np.nan, 1e9], 0.5, 1).isnull().values.tolist() == [True, False]


def test_saving_and_figures(flow, tmp_path):
    strip = fs.diffusive_strip(flow, [(0, 0), (0, 3)], [0.5, 1], width=0.02, diffusivity=1e-5)
    strip.to_netcdf(tmp_path / "strip.nc")
    again, x = fs.load(tmp_path / "strip.nc"), np.linspace(0, 2, 500)
    xr.testing.assert_identical(again.concentration(x, 1.5, 1), strip.concentration(x, 1.5, 1))
    assert repr(again) == repr(strip)
    image = fs.plot_concentration(strip, bounds=(-1, 3, -1, 4)).images[0].get_array()
    above_floor = image[image > image.min()]
    assert above_floor.sum() * 20 / image.size == pytest.approx(0.06 * np.sqrt(np.pi), rel=0.01)
    assert fs.plot_mixing(strip, of="product").lines[0].get_ydata()[1] == strip.curves["product"][1]


@pytest.mark.slow
@pytest.mark.filterwarnings("default::flowstretch.FlowstretchWarning")
def test_the_command(tmp_path):
    x, y = np.meshgrid(np.linspace(0, 30, 31), np.linspace(1, 9, 17))
    table = pd.DataFrame({"x": x.ravel(), "y": y.ravel(), "u": -0.1 * y.ravel(), "v": 0.0})
    table.to_csv(path := tmp_path / "shear.csv", index=False)
    words = "mix", path, "--out", tmp_path, "--json"
    given = "--diffusivity", "1e-3,1e-4", "--width", WIDTH, "--line", "25,3,25,7", "--time", 20
    facts = json.loads(run_command(*words, *given).stdout)
    peak = (1 + 0.4 * (20 + 0.01 * 20**3 / 3)) ** -0.5  # away from the ends
    assert facts["strips"]["D = 0.001"]["highest_concentration"] == pytest.approx(peak, rel=0.03)
    rows = pd.read_csv(tmp_path / "mixing.csv").query("diffusivity == 1e-4")
    peak = (1 + 0.04 * (20 + 0.01 * 20**3 / 3)) ** -0.5
    assert rows.peak_concentration.iloc[-1] == pytest.approx(peak, rel=1e-4)

    facts = json.loads(run_command(*words, "--peclet", 1e4, "--animate").stdout)
    assert facts["line"][0][0] > 25  # the flow runs to the left
    assert facts["strips"]["Pe = 10000"]["lost_share"] < 0.02
    assert Image.open(facts["files"][-1]).n_frames == 41
    assert "not both" in run_command(*words, "--peclet", 1, "--diffusivity", 1).stderr
