"""Obstacles, walls and gaps, against flows that are known exactly."""

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import solve_ivp
from support import cartesian_deformation, grid_data, gridded, point_data, relative_error, shared

import flowstretch as fs


def potential(z):
    """u + iv past the unit cylinder."""
    return np.conj(1 - z**-2.0)


@pytest.fixture(scope="module")
def cylinder():
    x, y = np.arange(-80, 81) / 20 + 0.013, np.arange(-60, 61) / 20
    z = x + 1j * y[:, None]
    velocity = np.where(abs(z) < 1, np.nan, potential(z))
    return fs.Flow.from_velocity(grid_data(x, y, velocity.real, velocity.imag))


def test_velocity_beside_a_cylinder(cylinder):
    z = np.linspace(1.25, 2.9, 60)[:, None] * np.exp(1j * np.linspace(0, 2 * np.pi, 700))
    sample = cylinder.sample(z.real, z.imag)
    assert np.abs(sample.u.values + 1j * sample.v.values - potential(z)).max() < 1e-3
    assert (cylinder.attrs["solids"], cylinder.attrs["gaps"]) == (1, 0)


def test_deformation_beside_a_cylinder(cylinder):
    def rates(t, state):
        z = complex(*state[:2])
        velocity, slope = potential(z), 2 / z**3
        gradient = np.array([[slope.real, -slope.imag], [-slope.imag, -slope.real]])
        return [velocity.real, velocity.imag, *(gradient @ state[2:].reshape(2, 2)).ravel()]

    starts = [(-3.5, y) for y in (0.5, 0.7, 1.5, -0.5, -2)]  # the nearest passes at r = 1.26
    exact = [solve_ivp(rates, (0, 6), [*s, 1, 0, 0, 1], rtol=1e-10, atol=1e-10).y for s in starts]
    traced = cartesian_deformation(fs.trace(cylinder, starts, times=6))[:, 0]
    assert relative_error(traced, np.reshape([y[2:, -1] for y in exact], (-1, 2, 2))).max() < 0.01


def test_lines_go_around_a_cylinder_and_start_outside_it(cylinder):
    heights = np.geomspace(1e-3, 1, 100) * np.resize([1, -1], 100)
    starts = np.column_stack([np.full(100, -3.5), heights])
    lines = fs.trace(cylinder, starts, distances=np.arange(0, 12, 0.02))
    assert (lines.status == "left_domain").all()
    assert np.hypot(lines.x, lines.y).min() > 1
    assert np.hypot(*fs.inject(cylinder, 50_000, weighting="uniform", seed=0).T).min() > 1
    assert fs.trace(cylinder, [0.9, 0], times=1).status == "masked"


@pytest.mark.parametrize(("rows", "fill"), [(30, np.nan), (30, 0), (20, 0)])
def test_poiseuille_flow_between_masked_walls(rows, fill):
    x, y = np.arange(40) / 20, (np.arange(-rows - 1, rows + 1) + 0.6) / 20
    u = np.where(abs(y) < 1, 1 - y**2, fill)[:, None] + 0 * x
    flow, heights = fs.Flow.from_velocity(grid_data(x, y, u, 0 * u)), np.linspace(-0.85, 0.85, 40)
    np.testing.assert_allclose(flow.sample(x[:, None], heights).shear / heights, -2, rtol=0.01)
    assert abs(fs.inject(flow, 20_000, weighting="uniform", seed=0)[:, 1]).max() < 1


def test_a_row_of_zeros_on_the_wall_itself_is_data():
    x = y = np.arange(12.0)
    flow = fs.Flow.from_velocity(grid_data(x, y, y[:, None] + 0 * x, np.zeros((12, 12))))
    assert flow.attrs["solids"] == 0
    assert float(flow.sample(3, 0.1).shear) == pytest.approx(1)


def test_a_hole_that_the_flow_passes_through_is_a_gap():
    nodes = np.arange(40) / 8
    data = gridded(fs.Flow.from_modes([[1, 0.5]], [0.2], [0], (1, 0)), nodes, nodes)
    data = data.where(np.hypot(data.x - 2.5, data.y - 2.5) > 0.5)
    flow = fs.Flow.from_velocity(data)
    assert (flow.attrs["solids"], flow.attrs["gaps"]) == (0, 1)
    assert fs.trace(flow, [1, 2.5], times=9).status == "masked"
    with pytest.warns(fs.DataWarning, match="misses"):
        assert fs.Flow.from_velocity(data, walls=True).attrs["solids"] == 1


def test_a_frame_of_nan_is_cut_off_where_it_is_no_wall():
    x, y = np.arange(30) / 10, np.arange(-12, 13) / 10 + 0.03
    data = grid_data(x, y, 1 - y[:, None] ** 2 + 0 * x, np.zeros((25, 30)))
    flow = fs.Flow.from_velocity(data.where((abs(data.y) < 1) & (data.x > 0.25) & (data.x < 2.55)))
    assert flow.bounds[:2] == pytest.approx((0.3, 2.5))
    assert fs.trace(flow, [1, 0.95], times=99).status == "left_domain"


def grains(x, y):
    """ψ of a flow without slip, through a periodic array of discs of radius 1, at a pitch of 4."""
    center = 4 * np.floor(y / 4) + 2
    gap = np.clip(np.hypot(x % 4 - 2, y - center) - 1, 0, 1)
    return center + (y - center) * (1 - (1 - gap**2) ** 4)


def grain_velocity(x, y, h=1e-6):
    return (grains(x, y + h) - grains(x, y - h)) / 2 / h, (
        grains(x - h, y) - grains(x + h, y)
    ) / 2 / h


@pytest.mark.slow
@pytest.mark.parametrize("layout", ["uniform", "periodic", "stretched", "staggered", "scattered"])
def test_lines_pass_between_grains_that_are_written_as_zeros(layout):
    x, y = np.arange(160) / 10 + 2 * (layout == "periodic"), np.arange(80) / 10
    x = x + 0.1 * np.sin(x) * (layout == "stretched")
    data = grid_data(x, y, *grain_velocity(x, y[:, None]))
    if layout == "staggered":
        psi = grains(x, y[:, None])
        fluxes = {"u": (("yc", "x"), np.diff(psi, axis=0)), "v": (("y", "xc"), -np.diff(psi))}
        data = 10 * xr.Dataset(fluxes, {"x": x, "y": y, "xc": x[1:] - 0.05, "yc": y[1:] - 0.05})
    if layout == "scattered":
        x, y = np.random.default_rng(0).uniform(0, (16, 8), (20_000, 2)).T
        data = point_data(x, y, *grain_velocity(x, y))
    flow = fs.Flow.from_velocity(data, periodic=layout == "periodic")
    starts = fs.inject(flow, 400, bounds=(0.2, 0.2, 0.2, 7.7), seed=0)
    lines = fs.trace(flow, starts, distances=np.arange(0, 15, 0.05), tolerance=1e-6)
    assert (flow.attrs["solids"], flow.attrs["gaps"]) == (8, 0)
    assert (lines.status == "ok").mean() >= 0.95
    assert np.hypot(lines.x % 4 - 2, lines.y % 4 - 2).min() > 0.85  # a cell and a half


def test_grains_that_are_not_quite_at_rest():
    x, y = np.arange(80) / 10, np.arange(40) / 10
    u, v = grain_velocity(x, y[:, None])
    assert fs.Flow.from_velocity(grid_data(x, y, u + 1e-13, v)).attrs["solids"] == 2
    with pytest.warns(fs.DataWarning, match="nearly still"):
        fs.Flow.from_velocity(grid_data(x, y, u + 1e-3, v))


@pytest.mark.slow
def test_lines_cross_the_comsol_channel():
    flow = fs.Flow.from_velocity(fs.read_velocity(shared("data/comsol_obstacles.dat")))
    starts = fs.inject(flow, 500, bounds=(0, 0, 0, 1), seed=0)
    lines = fs.trace(flow, starts, distances=np.arange(0, 12, 0.01), variables="x")
    assert ((lines.status == "left_domain") & (lines.x.max("distance") > 3.98)).mean() >= 0.95
