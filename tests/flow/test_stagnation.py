import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import assert_mean, flow_of, grid_data, gridded, past_a_cylinder

import flowstretch as fs
from flowstretch.flow.stagnation.search import Tiling
from flowstretch.flow.stagnation.stagnation_points import may_hold_zeros

NODES = np.linspace(-1, 1, 41)


def of_kind(points, kind):
    chosen = points.isel(point=points.kind == kind)
    return np.column_stack([chosen.x, chosen.y])


def in_order(points):
    return points[np.lexsort(np.round(points, 4).T)]


def test_cells_on_the_plane_and_in_a_periodic_box():
    nodes = np.arange(32) * np.pi / 16
    box = flow_of(lambda x, y: np.sin(x) * np.sin(y), nodes, nodes, periodic=True)
    corners = np.pi * np.array([(0, 0), (1, 0), (0, 1), (1, 1)])
    for points in (
        fs.stagnation_points(box),
        fs.stagnation_points(fs.cellular_flow(), bounds=(0, 6, 0, 6)),
    ):
        np.testing.assert_allclose(in_order(of_kind(points, "saddle")), corners, atol=1e-9)
        np.testing.assert_allclose(in_order(of_kind(points, "center")), corners + np.pi / 2)
        np.testing.assert_allclose(points.psi, np.sin(points.x) * np.sin(points.y), atol=1e-9)
    assert len(of_kind(fs.stagnation_points(box, bounds=(-7, 7, -1, 1)), "saddle")) == 5


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"velocity_std": 0.4},
        {"velocity_std": 1, "mean": (0, 0), "spectrum": "power_law"},
        {"velocity_std": 0.6, "length_scale": (2, 1), "angle": 0.5, "mean": (0.6, 0.3)},
    ],
)
def test_gaussian_flows_have_the_number_of_kac_and_rice(settings):
    counts = []
    for seed in range(16):
        points = fs.stagnation_points(fs.spectral_flow(64, seed=seed, **settings))
        counts.append(len(of_kind(points, "saddle")))
        assert len(of_kind(points, "center")) == counts[-1]  # Poincaré and Hopf
    assert_mean(counts, 64**2 * fs.theory.saddle_density(**settings))


def test_kac_and_rice_in_closed_form():
    expected = np.exp(-1 / (2 * 0.3**2)) / (np.sqrt(3) * np.pi * 2**2)
    assert fs.theory.saddle_density(0.3, length_scale=2) == pytest.approx(expected, rel=1e-5)
    with pytest.raises(ValueError, match="too rough"):
        fs.theory.saddle_density(0.3, spectrum="exponential")


def test_no_cell_around_which_the_velocity_turns_is_missed():
    flow, nodes = fs.kraichnan_flow(64, velocity_std=1, seed=3), np.linspace(0, 24, 961)
    sample = gridded(flow, nodes, nodes)
    z = sample.u.values + 1j * sample.v.values
    loop = [z[:-1, :-1], z[:-1, 1:], z[1:, 1:], z[1:, :-1]]
    index = np.round(sum(np.angle(loop[k] / loop[k - 1]) for k in range(4)) / (2 * np.pi))
    points = fs.stagnation_points(flow, bounds=(0, 24, 0, 24))
    assert flow.sample(points.x, points.y).speed.max() < 1e-12
    for kind, turns in (("saddle", -1), ("center", 1)):
        cells, found = nodes[np.argwhere(index == turns)[:, ::-1]], of_kind(points, kind)
        assert len(cells) > 40
        assert np.linalg.norm(cells[:, None] - found, axis=2).min(axis=1).max() < 0.08


@pytest.mark.parametrize("gap", [0.1, 1e-2, 1e-3, 1e-5])
def test_a_close_pair(gap):
    def psi(x, y):
        along, across = 0.8 * x + 0.6 * y - 0.013, 0.8 * y - 0.6 * x
        return along**3 / 3 - gap**2 * along + across**2 / 2

    points = fs.stagnation_points(flow_of(psi, NODES, NODES))
    assert points.kind.values.tolist() == ["saddle", "center"]
    np.testing.assert_allclose(points.x / 0.8 - 0.013, [-gap, gap], rtol=1e-3)


@pytest.mark.parametrize(
    ("psi", "kinds"),
    [
        (lambda x, y: x**4 / 4 - 1e-5 * x**2 / 2 + y**2, ["center", "saddle", "center"]),
        (lambda x, y: x**3 - 3 * x * y**2, ["saddle"]),
        (lambda x, y: x**2 + y**4, ["center"]),
        (lambda x, y: x**2 - y**4, ["saddle"]),
        (lambda x, y: (y - 0.3 * x**2) ** 2, []),
        (lambda x, y: 0 * x * y, []),
    ],
)
def test_crowded_and_degenerate_zeros(psi, kinds):
    flow = flow_of(lambda x, y: psi(x - 0.013, y - 0.021), NODES, NODES)
    assert fs.stagnation_points(flow).kind.values.tolist() == kinds


def test_textbook_flows():
    flows = (
        fs.shear_flow(),
        fs.saddle_flow(),
        fs.vortex_flow(),
        fs.Flow.from_modes([[1, 0.3]], 1, 0),
    )
    found = [fs.stagnation_points(flow, bounds=(-9, 9, -9, 9)) for flow in flows]
    assert [each.kind.values.tolist() for each in found] == [[], ["saddle"], ["center"], []]


def test_a_cylinder_with_slip():
    points = fs.stagnation_points(
        past_a_cylinder(np.arange(-60, 61) / 20 + 0.013, np.arange(-40, 41) / 20)
    )
    assert (points.kind == "wall").all()
    np.testing.assert_allclose(of_kind(points, "wall"), [(-1, 0), (1, 0)], atol=0.005)


def test_a_cylinder_without_slip():
    # Stokes's solution near the unit cylinder, in a flow along the angle 0.4
    nodes = np.arange(-50, 51) / 20 + 0.013
    z = nodes + 1j * nodes[:, None]
    r, angle = abs(z), np.angle(z) - 0.4
    outward, around = (
        (2 * np.log(r) - 1 + r**-2) * np.cos(angle),
        -(2 * np.log(r) + 1 - r**-2) * np.sin(angle),
    )
    velocity = np.where(r < 1, np.nan, (outward + 1j * around) * z / r)
    points = fs.stagnation_points(
        fs.Flow.from_velocity(grid_data(nodes, nodes, velocity.real, velocity.imag))
    )
    assert (points.kind == "wall").all()
    expected = np.outer([-1, 1], [np.cos(0.4), np.sin(0.4)])
    np.testing.assert_allclose(of_kind(points, "wall"), expected, atol=0.025)  # half a cell


def test_separation_from_the_edge_of_the_domain():
    points = fs.stagnation_points(flow_of(lambda x, y: (x - 0.313) * (y + 1) ** 2, NODES, NODES))
    assert points.kind.values.tolist() == ["wall"]
    np.testing.assert_allclose(of_kind(points, "wall"), [(0.313, -1)])


def test_darcy_flow_has_none_and_says_so_if_its_spline_has():
    mild = fs.darcy_flow(fs.random_conductivity(32, log_variance=1, seed=1), periodic=False)
    assert fs.stagnation_points(mild).sizes["point"] == 0
    with pytest.warns(fs.ResolutionWarning, match="lines close"):
        strong = fs.darcy_flow(fs.random_conductivity(32, marginal=stats.gamma(0.5), seed=1))
    with pytest.warns(fs.ResolutionWarning, match="finer grid"):
        assert fs.stagnation_points(strong).sizes["point"] == 0


def test_is_the_same_in_other_units_and_saves(tmp_path):
    points = fs.stagnation_points(fs.spectral_flow(32, velocity_std=0.7, seed=1))
    micro = fs.spectral_flow(32e-6, velocity_std=0.7e-9, mean=(1e-9, 0), length_scale=1e-6, seed=1)
    np.testing.assert_allclose(fs.stagnation_points(micro).x, 1e-6 * points.x)
    points.to_netcdf(tmp_path / "points.nc")
    xr.testing.assert_equal(fs.load(tmp_path / "points.nc"), points)


def test_bad_requests(flow):
    with pytest.raises(ValueError, match="x_min, x_max"):
        fs.stagnation_points(flow, bounds=(1, 0, 0, 1))
    with pytest.raises(MemoryError, match="smaller `bounds`"):
        fs.stagnation_points(flow, bounds=(0, 1e9, 0, 1e9))


@pytest.mark.parametrize("periodic", [True, False])
def test_the_quick_count_skips_only_tiles_without_zeros(periodic):
    flow = fs.spectral_flow((250, 61), velocity_std=0.33, seed=4)
    if not periodic:
        data = gridded(flow, np.arange(3, 200, 0.25), np.arange(2, 55, 0.3))
        flow = fs.Flow.from_streamfunction(data["psi"])
    tiling = Tiling(flow)
    tiles = tiling.covering(flow.domain.region)
    kept = may_hold_zeros(flow.field, tiles)
    points = fs.stagnation_points(flow)
    holding = (np.column_stack([points.x, points.y]) - tiling.origin) // tiling.size
    assert len(holding) > 20
    assert set(map(tuple, holding)) <= set(map(tuple, tiles[kept]))
    assert kept.mean() < 0.8
