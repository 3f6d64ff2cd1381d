"""3D media and their Darcy flows, against exact results, the 2D solver and a direct one."""

import numpy as np
import pyamg
import pytest
import xarray as xr
from scipy import sparse, stats
from support import assert_mean

import flowstretch as fs


def on_cells(values, sides=(1, 1, 1), corner=(0, 0, 0)):
    axes = zip("xyz", values.shape[::-1], sides, corner, strict=True)
    coords = [(name, start + side * (np.arange(n) + 0.5)) for name, n, side, start in axes]
    return xr.DataArray(values, coords[::-1])


def velocities(flow, points):
    return flow.sample(*points.T)[["u", "v", "w"]].to_dataarray().values.T


def conductivity_of(*given, **settings):
    return fs.darcy_flow(*given, **settings).attrs["effective_conductivity"]


@pytest.mark.parametrize(
    ("covariance", "exact"),
    [
        ("gaussian", lambda r: np.exp(-(r**2) / 2)),
        ("exponential", lambda r: np.exp(-r)),
        (
            fs.Spectrum.matern(2.5),
            lambda r: (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r),
        ),
    ],
)
def test_the_covariance_along_each_axis(covariance, exact):
    settings = {"length_scale": (2, 1, 0.5), "angle": 0.5, "spacing": (0.25, 0.16, 0.08)}
    lags, found = np.array([[0, 0, 0], [4, 0, 0], [3, 3, 0], [3, -3, 0], [0, 0, 5], [2, 1, 2]]), []
    for seed in range(16):
        medium = fs.random_conductivity(
            (20, 16, 6), log_variance=2, covariance=covariance, seed=seed, **settings
        )
        log = np.log(medium.values)
        found.append([np.mean(log * np.roll(log, lag[::-1], (0, 1, 2))) for lag in lags])
    x, y, z = (lags * settings["spacing"]).T
    turned = (x + 1j * y) * np.exp(-0.5j)
    distances = np.sqrt((turned.real / 2) ** 2 + turned.imag**2 + (z / 0.5) ** 2)
    for own, expected in zip(np.transpose(found), 2 * exact(distances), strict=True):
        assert_mean(own, expected)


def test_a_finer_grid_refines_the_same_medium_and_a_marginal_maps_it():
    coarse, fine = (
        fs.random_conductivity((12, 8, 6), log_variance=1, spacing=each, seed=1)
        for each in (1 / 4, 1 / 12)
    )
    np.testing.assert_allclose(fine[1::3, 1::3, 1::3], coarse, rtol=1e-9)
    gamma = fs.random_conductivity((12, 8, 6), marginal=stats.gamma(2), spacing=0.25, seed=1)
    np.testing.assert_allclose(stats.gamma(2).cdf(gamma), stats.norm.cdf(np.log(coarse)), atol=1e-7)


@pytest.mark.parametrize(
    ("size", "spacing", "words"), [((16, 16, 16), 1.5, "grid misses"), ((16, 16, 2), None, "box")]
)
def test_a_coarse_grid_or_a_thin_box_is_warned_of(size, spacing, words):
    with pytest.warns(fs.ResolutionWarning, match=words):
        fs.random_conductivity(size, log_variance=1, spacing=spacing, seed=1)


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize("order", ["xyz", "zxy", "yzx"])
def test_a_medium_that_does_not_vary_along_one_axis_gives_the_flow_in_a_plane(periodic, order):
    plane = fs.random_conductivity((16, 10), log_variance=1, spacing=(0.125, 0.1), seed=2)
    mean, places = (1, 0.4 * periodic), ["xyz".index(each) for each in order]
    flat = fs.darcy_flow(plane, mean=mean, periodic=periodic)
    medium = plane.expand_dims(z=[0.0, 0.7, 1.4]).rename(dict(zip("xyz", order, strict=True)))
    to_space = np.eye(3)[places]
    flow = fs.darcy_flow(medium, mean=np.append(mean, 0) @ to_space, periodic=periodic)
    expected = flat.attrs["effective_conductivity"]
    assert flow.attrs["effective_conductivity"] == pytest.approx(expected, rel=1e-4)
    starts = fs.inject(flat, 30, bounds=(1, 4, 1, 9), seed=1)
    settings = {"distances": [3, 8], "frame": "cartesian"}
    exact = fs.trace(flat, starts, **settings).F.values
    lines = fs.trace(flow, np.column_stack([starts, 0.3 + 0 * starts[:, 0]]) @ to_space, **settings)
    found = to_space @ lines.F.values @ to_space.T
    misses = np.linalg.norm(found[..., :2, :2] - exact, axis=(2, 3))
    assert np.max(misses / np.linalg.norm(exact, axis=(2, 3))) < 1e-3
    np.testing.assert_allclose(found[..., 2] - [0, 0, 1], 0, atol=1e-6)


@pytest.mark.parametrize("along_z", [0, 0.3])
def test_such_a_medium_has_no_exponential_growth(along_z):
    plane = fs.random_conductivity((160, 48), log_variance=1, spacing=0.4, seed=3)
    flow = fs.darcy_flow(plane.expand_dims(z=[0.0, 1]), mean=(1, 0, along_z), periodic=True)
    lines = fs.trace(flow, fs.inject(flow, 500, seed=1), times=[20, 40, 80], tolerance=1e-5)
    found = fs.lyapunov_exponent(lines)
    assert found.low <= 0 <= found.high < 0.01


@pytest.mark.parametrize("periodic", [True, False])
def test_the_error_falls_at_high_order_in_a_medium_with_an_exact_flow(periodic):
    # In K = f(x)·g(y, z), the head depends on x alone, and u is in proportion to g.
    def g(y, z):
        return np.exp(np.sin(y + 0.4) + 0.6 * np.cos(z - y))

    errors, points = [], np.random.default_rng(4).uniform(0, 2 * np.pi, (2000, 3))
    for count in (24, 48):
        ones = on_cells(np.ones((count,) * 3), [2 * np.pi / count] * 3)
        across = g(ones.y, ones.z)
        flow = fs.darcy_flow(across * np.exp(np.sin(ones.x)), periodic=periodic)
        exact = np.outer(g(*points.T[1:]) / across.mean().item(), [1, 0, 0])
        errors.append(np.abs(velocities(flow, points) - exact).max())
    assert errors[1] < 1e-3
    assert np.log2(errors[0] / errors[1]) > (6 if periodic else 5) - 0.5


@pytest.mark.parametrize("periodic", [True, False])
def test_there_is_no_divergence_and_darcys_law_holds_to_high_order(periodic):
    errors = []
    for spacing in (0.32, 0.16):
        medium = fs.random_conductivity((8, 9.6, 8), log_variance=1, spacing=spacing, seed=5)
        flow = fs.darcy_flow(medium, mean=(0, 0, -2), periodic=periodic)
        local = flow.sample(*fs.inject(flow, 2000, weighting="uniform", seed=1).T)
        assert np.abs(np.trace(local.gradient, axis1=1, axis2=2)).max() < 1e-11
        errors.append(flow.attrs["shear_error"])
    assert np.log2(errors[0] / errors[1]) > 4.5
    nodes, weights = np.polynomial.legendre.leggauss(80)
    x, y = (
        np.mean(ends) + np.ptp(ends) / 2 * nodes for ends in np.reshape(flow.bounds, (3, 2))[:2]
    )
    assert weights @ flow.sample(x, y[:, None], 3.3).w.values @ weights / 4 == pytest.approx(
        -2, 1e-6
    )
    if not periodic:
        assert np.abs(flow.sample(flow.bounds[1], y, 3.3).u).max() < 1e-12


def test_a_weak_medium_has_the_variances_and_the_conductivity_of_first_order():
    found, variance = [], 0.01
    for seed in range(12):
        medium = fs.random_conductivity((20, 20, 20), log_variance=variance, spacing=0.5, seed=seed)
        flow, log = fs.darcy_flow(medium), np.log(medium.values)
        points = fs.inject(flow, 5000, weighting="uniform", seed=seed)
        gain = np.log(flow.attrs["effective_conductivity"]) - log.mean()
        found.append(np.append(velocities(flow, points).var(axis=0), gain) / log.var())
    for own, exact in zip(np.transpose(found), (8 / 15, 1 / 15, 1 / 15, 1 / 6), strict=True):
        assert_mean(own, exact)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("periodic", [True, False])
def test_beds_are_exact_at_a_contrast_of_a_million(seed, periodic):
    beds = 10 ** np.random.default_rng(seed).uniform(-3, 3, 9)
    beds[[2, 3]] = 1e-3, 1e3
    medium = on_cells(np.broadcast_to(beds[:, None, None], (9, 5, 7)), (3, 2, 0.5), (-4, 1, 7))
    settings = {"periodic": periodic, "subdivision": 2}
    across = conductivity_of(medium, mean=(0, 0, -1), **settings)
    assert across == pytest.approx(stats.hmean(beds), rel=1e-6)
    flow = fs.darcy_flow(medium, mean=(0, 2, 0), **settings)
    assert flow.attrs["effective_conductivity"] == pytest.approx(beds.mean(), rel=1e-6)
    local = flow.sample(1.3, 4.4, medium.z.values + 0.2)
    np.testing.assert_allclose(local.v, 2 * beds / beds.mean(), rtol=1e-5)


def by_finite_volumes(values, sides, shares):
    """K_eff between fixed heads on the sides along x, with each side cut into these shares."""
    widths = [np.tile(side * shares, n) for side, n in zip(sides[::-1], values.shape, strict=True)]
    values = np.kron(values, np.ones([len(shares)] * 3))
    widths, cells = np.array(np.meshgrid(*widths, indexing="ij")), np.arange(values.size)
    halves = (widths**2 / (2 * values * widths.prod(axis=0))).reshape(3, -1)  # resistances
    rows, matrix = sparse.eye_array(values.size, format="csr"), 0
    for axis, half in enumerate(halves):
        one, other = (np.delete(cells.reshape(values.shape), end, axis).ravel() for end in (0, -1))
        step = rows[one] - rows[other]
        matrix = matrix + step.T @ sparse.diags_array(1 / (half[one] + half[other])) @ step
    inlet, outlet = (
        (cells % values.shape[2] == end) / halves[2] for end in (0, values.shape[2] - 1)
    )
    matrix = sparse.csr_matrix(matrix + sparse.diags_array(inlet + outlet))
    matrix.indices, matrix.indptr = matrix.indices.astype("i4"), matrix.indptr.astype("i4")
    heads = pyamg.ruge_stuben_solver(matrix).solve(inlet, tol=1e-10, accel="cg")
    return outlet @ heads * widths[2, 0, 0].sum() ** 2 / widths.prod(axis=0).sum()


@pytest.mark.slow
@pytest.mark.parametrize("sides", [(1, 1.3, 1), (8, 5, 1)])
def test_a_rough_map_conducts_as_on_volumes_that_resolve_its_edges(sides):
    values = np.exp(1.5 * np.random.default_rng(6).normal(size=(3, 3, 4)))
    half = np.diff(np.r_[0, np.geomspace(5e-4, 0.5, 14)])
    least = by_finite_volumes(values, sides, np.r_[half, half[::-1]])
    assert conductivity_of(on_cells(values, sides)) == pytest.approx(least, rel=0.01)


@pytest.mark.parametrize("order", [(0, 1, 2), (1, 2, 0), (2, 0, 1)])
def test_columns_that_touch_at_their_edges_conduct_as_their_section_does(order):
    section = np.where(np.random.default_rng(2).random((5, 6)) < 0.5, 1e6, 1)
    plane = on_cells(np.stack([section] * 2), (1.5, 1, 2))
    turned = plane.rename(dict(zip("xyz", np.take(list("xyz"), order).tolist(), strict=True)))
    found = fs.darcy_flow(turned, mean=np.eye(3)[order[0]]).attrs
    exact = conductivity_of(plane.isel(z=0, drop=True))
    assert found["effective_conductivity"] == pytest.approx(exact, rel=0.01)
    along = conductivity_of(turned, mean=np.eye(3)[order[2]])
    assert along == pytest.approx(section.mean(), rel=1e-6)


@pytest.mark.parametrize("sides", [(1, 1, 1), (20, 10, 0.5)])
@pytest.mark.parametrize("kind", ["facies", "rough"])
def test_a_map_of_cells_keeps_its_water(kind, sides):
    noise = np.random.default_rng(6).normal(size=(7, 9, 11))
    values = np.where(noise > 0.5, 1e6, 1) if kind == "facies" else np.exp(2 * noise)
    flow = fs.darcy_flow(on_cells(values, sides), subdivision=2)
    starts = fs.inject(flow, 200, bounds=(0, 0, *flow.bounds[2:]), seed=1)
    lines = fs.trace(flow, starts, times=1e12, variables="x", tolerance=1e-6)
    assert set(lines.status.values) == {"left_domain"}
    np.testing.assert_allclose(lines.exit_x, flow.bounds[1])
    assert fs.check_frames(flow, starts[:20], np.quantile(lines.exit_time, 0.1) / [2, 4]).passed


@pytest.mark.parametrize("smooth", [True, False])
def test_shifting_mirroring_turning_and_rescaling_change_nothing(smooth):
    medium = fs.random_conductivity((8, 10, 9), log_variance=2, spacing=0.33, seed=7).drop_attrs()
    settings = {"periodic": True, "subdivision": None if smooth else 2}
    mean, points = np.array([1, 0.3, -0.5]), np.random.default_rng(7).uniform(0, 9, (50, 3))
    expected = velocities(fs.darcy_flow(medium, mean=mean, **settings), points)
    moved = medium.roll(x=5).assign_coords(x=medium.x - 10 * float(medium.x[0]), y=-medium.y)
    moved = 1e-9 * moved.assign_coords({dim: 1e3 * moved[dim] for dim in "xyz"}).rename(
        x="z", z="x"
    )
    change = np.array([[0, 0, 1], [0, -1, 0], [1, 0, 0]])
    flow = fs.darcy_flow(moved, mean=1e-6 * mean @ change, **settings)
    found = velocities(flow, 1e3 * points @ change) @ change / 1e-6
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_the_threads_do_not_change_the_bits(monkeypatch):
    medium, tables = fs.random_conductivity((24, 12, 12), log_variance=1, seed=8), []
    for threads in "12":
        monkeypatch.setenv("FLOWSTRETCH_THREADS", threads)
        tables.append(fs.darcy_flow(medium).field.table)
    np.testing.assert_array_equal(*tables)


def test_smoothing_filters_the_logarithm():
    beds = np.broadcast_to(np.tile([1.0, 1, 100, 100], 2)[:, None, None], (8, 3, 3))
    flow = fs.darcy_flow(beds, smoothing=0.8, periodic=True)
    ratio = np.divide(*flow.sample(1, 1, [3, 1]).u.values)
    # The square wave's first term; the third is 4e-6 of it.
    amplitude = np.log(100) * 4 / np.pi * np.exp(-((0.8 * np.pi / 2) ** 2) / 2)
    assert np.log(ratio) == pytest.approx(amplitude, rel=0.02)


def test_a_map_gets_finer_volumes_or_is_refused_if_they_are_too_coarse(monkeypatch):
    # In three dimensions, a checkerboard of a high contrast conducts as twice the geometric mean.
    board = np.where(np.indices((2, 2, 2)).sum(axis=0) % 2, 1e4, 1)
    found = fs.darcy_flow(board, periodic=True).attrs
    assert found["effective_conductivity"] == pytest.approx(200, rel=0.04)
    assert found["corner_share"] > 0.5
    for most, words in ((300, r"off by about \d+%"), (200, "stretching is soon")):
        monkeypatch.setattr("flowstretch.three_d.darcy._MOST_VOLUMES", most * board.size)
        with pytest.raises(ValueError, match=f"{words}.*choose a `subdivision`"):
            fs.darcy_flow(board, periodic=True)
    assert fs.darcy_flow(board, subdivision=1).attrs["subdivision"] == 1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::flowstretch.WrapWarning")
@pytest.mark.parametrize("length", [1, 8])
def test_a_map_that_does_not_depend_on_z_stretches_as_its_section(length):
    settings = {"covariance": "exponential", "length_scale": 3, "spacing": 1, "seed": 5}
    section = fs.random_conductivity((36, 24), log_variance=2, **settings).values
    medium = on_cells(np.stack([section] * 2), (length, 1, length))
    starts = np.random.default_rng(1).uniform(0, (36 * length, 24, 1), (2000, 3))

    def log_stretch(medium, axes):
        flow = fs.darcy_flow(medium, periodic=True)
        lines = fs.trace(flow, starts[:, :axes], times=8 * length, tolerance=1e-4)
        return np.log(np.sum(lines.F.values[:, 0] ** 2, axis=(1, 2)) + 2 - axes) / 2

    assert_mean(log_stretch(medium, 3) - log_stretch(medium.isel(z=0, drop=True), 2), 0, slack=0.05)


def test_heights_in_another_unit_are_refused():
    values = on_cells(np.ones((3, 4, 5)))
    values.x.attrs["units"], values.y.attrs["units"], values.z.attrs["units"] = "km", "km", "m"
    with pytest.raises(ValueError, match="z is in 'm'"):
        fs.darcy_flow(values)


def test_the_frames_are_right_far_from_the_origin():
    medium = fs.random_conductivity((8, 8, 0.8), length_scale=(1, 1, 0.1), log_variance=1, seed=1)
    flow = fs.darcy_flow(medium.assign_coords(x=medium.x + 5e5, y=medium.y + 4e6))
    assert fs.check_frames(flow, fs.inject(flow, 20, seed=1), [0, 1, 2]).passed


@pytest.mark.parametrize(
    ("value", "settings", "words"),
    [
        (0, {}, "x = 2.5, y = 1.5, z = 0.5, conductivity is zero or missing"),
        (np.nan, {}, "no inactive cells"),
        (-1, {}, "negative"),
        (1, {"mean": (1, 0)}, "three numbers"),
        (1, {"mean": (1, 1, 0)}, "along x, y or z"),
        (1, {"subdivision": 10_000}, "would need"),
    ],
)
def test_bad_input(value, settings, words):
    values = np.full((3, 4, 5), 2.0)
    values[0, 1, 2] = value
    with pytest.raises((ValueError, MemoryError), match=words):
        fs.darcy_flow(values, **settings)
