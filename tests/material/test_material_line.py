import io

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy import integrate, optimize
from scipy.spatial import KDTree
from support import flow_of, grid_data, one_eddy, past_a_cylinder

import flowstretch as fs

TOLERANCES = pytest.mark.parametrize("tolerance", [1e-2, 1e-3, 1e-5])


def chords(points):
    return np.nansum(np.hypot(*np.diff(points, axis=0).T))


def area(points):
    x, y = points.T
    return abs(x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2


def distances(points, polyline):
    _, near = KDTree(polyline).query(points, 40)
    first = np.clip(np.hstack([near, near - 1]), 0, len(polyline) - 2)
    start, edge = polyline[first] - points[:, None], np.diff(polyline, axis=0)[first]
    share = np.clip(-np.sum(start * edge, axis=2) / np.sum(edge**2, axis=2), 0, 1)
    return np.linalg.norm(start + share[..., None] * edge, axis=2).min(axis=1)


def assert_lengths(line, expected, tolerance):
    np.testing.assert_allclose(line.length, expected, rtol=tolerance)
    drawn = [chords(line.points(time)) for time in line.length.time]
    np.testing.assert_allclose(drawn, expected, rtol=tolerance)


@TOLERANCES
def test_shear_across_its_line_of_zero_speed(tolerance):
    times = np.array([0, 1, 10, 300, 1e6, -3])
    line = fs.material_line(
        fs.shear_flow(), [(0, -1), (0, 1.3), (2, 1.3)], times, tolerance=tolerance
    )
    assert_lengths(line, 2.3 * np.hypot(1, times) + 2, tolerance)


@TOLERANCES
def test_a_saddle(tolerance):
    times = np.array([1, 10, 40, 200])
    line = fs.material_line(fs.saddle_flow(), [(-1, 1), (1.5, 2)], times, tolerance=tolerance)
    assert_lengths(line, np.hypot(2.5 * np.exp(times), np.exp(-times)), tolerance)


@TOLERANCES
def test_a_vortex_through_its_center(tolerance):
    times = [1, 10, 100]
    line = fs.material_line(fs.vortex_flow(), [(-1, 0), (3, 0)], times, tolerance=tolerance)
    exact = [
        integrate.quad(
            lambda r, t=t: np.hypot(1, 2 * t * r**2 / (1 + r**2) ** 2), -1, 3, limit=200
        )[0]
        for t in times
    ]
    assert_lengths(line, exact, tolerance)
    x, y = line.points(100).T
    turn = np.angle((x + 1j * y) ** 2 * np.exp(-200j / (1 + x**2 + y**2)))
    assert np.abs(turn[np.hypot(x, y) > 0]).max() < 500 * tolerance  # dθ/dr is up to 65


@pytest.mark.parametrize("tolerance", [1e-3, 1e-5])
def test_behind_one_eddy_it_grows_at_twice_the_speed(tolerance):
    # By t = 100, the saddle has taken in all but exp(−90λ) of the flux beside its separatrix.
    line = fs.material_line(
        one_eddy(1024), [(2, 4), (2, 12)], [100, 300, 1000], tolerance=tolerance
    )
    late = line.length.values
    np.testing.assert_allclose(late[1:], late[0] + 2 * np.array([200, 900]), rtol=tolerance)
    saddle = fs.stagnation_points(one_eddy(32)).swap_dims(point="kind").sel(kind="saddle")
    assert distances(np.array([[saddle.x, saddle.y]]), line.points(1000))[0] < max(tolerance, 1e-3)


@pytest.fixture(scope="module")
def cylinder():
    return past_a_cylinder(np.arange(-80, 641) / 20 + 0.013, np.arange(-40, 41) / 20)


@pytest.mark.slow
def test_behind_a_cylinder_too_and_it_wraps_around_it(cylinder):
    def heights(x):  # of the streamline ψ = 1
        return optimize.brentq(lambda y: y * (1 - 1 / (x**2 + y**2)) - 1, 1, 2)

    line = fs.material_line(cylinder, [(-3, -heights(-3)), (-3, heights(-3))], [20, 30])
    # The ends move at 1 − 1/x², nearly, and each draws out one strand.
    advance = line.points(30)[0, 0] - line.points(20)[0, 0]
    assert advance == pytest.approx(10, rel=5e-3)
    assert float(line.length[1] - line.length[0]) == pytest.approx(
        2 * advance, abs=1e-3 * float(line.length[1])
    )
    points, rim = line.points(30), np.exp(1j * np.linspace(0, 2 * np.pi, 50))
    assert np.hypot(*points.T).min() > 0.99
    assert distances(np.column_stack([rim.real, rim.imag]), points).max() < 0.01


def test_strands_stay_when_the_rest_has_left_the_domain(cylinder):
    with pytest.warns(fs.TracingWarning, match="t = 60.*outside the data"):
        line = fs.material_line(cylinder, [(-3, -1), (-3, 1)], [20, 60])
    np.testing.assert_allclose(line.lost_share, [0, 1], atol=1e-3)
    assert float(line.length[1]) == pytest.approx(
        2 * np.pi + 2 * (cylinder.bounds[1] - 1), rel=1e-3
    )


@pytest.mark.parametrize("tolerance", [1e-3, 1e-4])
@pytest.mark.parametrize(
    "make", [fs.cellular_flow, lambda: fs.spectral_flow(64, velocity_std=0.7, seed=2)]
)
def test_a_closed_curve_keeps_its_area(make, tolerance):
    angles = np.linspace(0, 2 * np.pi, 40)
    ring = np.column_stack([0.3 + np.cos(angles), 1.1 + np.sin(angles)])
    line = fs.material_line(make(), ring, [3, 25], tolerance=tolerance)
    assert line.elongation[-1] > 10
    np.testing.assert_allclose([area(line.points(t)) for t in (3, 25)], area(ring), rtol=tolerance)
    np.testing.assert_allclose(line.dataset.area, area(ring), rtol=tolerance)


def chord_bound(flow, x, low, high, time):
    """Halve intervals until neighbors are near each other, with nothing but `trace`."""

    def ends(heights):
        starts = np.column_stack([np.full(len(heights), x), heights])
        lines = fs.trace(flow, starts, times=time, variables=["x", "y"], tolerance=1e-10)
        return np.column_stack([lines.x, lines.y])

    heights = np.linspace(low, high, 20_000)
    points = ends(heights)
    while (far := np.flatnonzero(np.hypot(*np.diff(points, axis=0).T) > 0.003)).size:
        middles = (heights[far] + heights[far + 1]) / 2
        heights, points = (
            np.insert(heights, far + 1, middles),
            np.insert(points, far + 1, ends(middles), 0),
        )
    return points


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        lambda: fs.spectral_flow((64, 32), velocity_std=0.5, seed=5),
        lambda: fs.kraichnan_flow(24, velocity_std=0.5, mean=(0.8, 0.6), seed=6),
    ],
)
def test_length_and_shape_match_chords_where_halving_still_works(make):
    flow, time = make(), 14
    points = chord_bound(flow, 3.0, 0, 16, time)
    line = fs.material_line(flow, [(3, 0), (3, 16)], time)
    assert chords(points) > 5 * 16
    assert line.length.item() == pytest.approx(chords(points), rel=1e-3)
    assert distances(points[::7], line.points(time)).max() < 4e-3
    assert distances(line.points(time), points).max() < 4e-3


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_among_closed_eddies_two_tolerances_agree(seed):
    # Nodes lap the eddies, and are often back beside the saddle at which a neighbor is pinned.
    flow, rng = (
        fs.spectral_flow(16, velocity_std=1, mean=(0, 0), seed=seed),
        np.random.default_rng(seed),
    )
    points, times = np.cumsum(rng.normal(size=(3, 2)), axis=0), np.arange(20, 40, 2)
    coarse, fine = (fs.material_line(flow, points, times, tolerance=t).length for t in (1e-2, 1e-3))
    np.testing.assert_allclose(coarse, fine, rtol=1e-2)


@pytest.mark.slow
def test_late_lengths_agree_with_their_parts_and_exceed_all_chords(flow):
    whole = fs.material_line(flow, [(0, 10), (0, 18)], [60, 150])
    parts = [
        fs.material_line(flow, ends, 150, tolerance=1e-4)
        for ends in ([(0, 10), (0, 13.3)], [(0, 18), (0, 13.3)])
    ]
    assert whole.length[1].item() == pytest.approx(
        sum(each.length.item() for each in parts), rel=1e-3
    )
    starts = np.column_stack([np.zeros(5000), np.linspace(10, 18, 5000)])
    lines = fs.trace(flow, starts, times=150, variables=["x", "y"])
    points = np.column_stack([lines.x, lines.y])
    assert whole.length[1] > 2 * chords(points)  # the sample misses the strands
    assert distances(points, whole.points(150)).max() < 4e-3


@pytest.mark.slow
def test_the_lower_bounds_for_the_default_flow():
    flow = fs.spectral_flow((1024, 64), velocity_std=0.3, seed=1)
    early = fs.material_line(flow, [(10, 0), (10, 64)], [30, 100, 300]).elongation.values
    late = fs.material_line(flow, [(0, 0), (0, 64)], 900).elongation.values
    ratios = np.append(early, late) / [7.34, 19.10, 88.5, 676]
    assert (ratios >= 1).all()
    assert (ratios[:2] <= 1.03).all()


def test_a_part_that_leaves_is_cut_off_at_the_edge():
    flow = flow_of(lambda x, y: y**2 / 2 + 0 * x, np.linspace(0, 10, 21), np.linspace(0, 4, 9))
    with pytest.warns(fs.TracingWarning, match="t = 5, 50% of the line"):
        line = fs.material_line(flow, [(0, 1), (0, 3)], [2, 5, 20])
    np.testing.assert_allclose(line.length, [2 * np.hypot(1, 2), np.hypot(1, 5), 0], rtol=1e-3)
    np.testing.assert_allclose(line.lost_share, [0, 0.5, 1], atol=1e-3)
    assert line.points(20).shape == (0, 2)
    line.plot().savefig(io.BytesIO())


def test_a_gap_is_not_bridged():
    x, y = np.arange(60.0), np.arange(30.0)
    u = np.ones((30, 60))
    u[12:16, 20:25] = np.nan
    flow = fs.Flow.from_velocity(grid_data(x, y, u, 0 * u), walls=False)
    with pytest.warns(fs.TracingWarning, match="outside the data"):
        line = fs.material_line(flow, [(2, 3.3), (2, 23.3)], [10, 40])
    np.testing.assert_allclose(line.length, [20, 15], rtol=1e-3)  # data ends at y = 11 and 16
    points = line.points(40)
    (gap,) = np.flatnonzero(np.isnan(points[:, 0]))
    np.testing.assert_allclose(points[[gap - 1, gap + 1]], [(42, 11), (42, 16)], atol=0.01)


@pytest.mark.slow
def test_going_back_is_going_forward_in_the_reversed_flow():
    rng = np.random.default_rng(0)
    k, amplitudes, phases = rng.normal(size=(12, 2)), rng.normal(size=12), rng.normal(size=12)
    back, forward = (
        fs.material_line(
            fs.Flow.from_modes(k, sign * amplitudes, phases, (sign, 0)),
            [(0, 0), (1, 5)],
            -60 * sign,
        )
        for sign in (1, -1)
    )
    assert back.elongation > 100
    np.testing.assert_allclose(back.points(-60), forward.points(60), atol=1e-6)


def test_units_and_threads_do_not_matter(flow, monkeypatch):
    line = fs.material_line(flow, [(0, 10), (0, 14)], 80)
    micro = fs.spectral_flow(
        (256e-6, 64e-6), velocity_std=0.4e-9, mean=(1e-9, 0), length_scale=1e-6, seed=1
    )
    small = fs.material_line(micro, [(0, 10e-6), (0, 14e-6)], 80e3)
    np.testing.assert_allclose(small.elongation, line.elongation, rtol=1e-4)
    monkeypatch.setenv("FLOWSTRETCH_THREADS", "3")
    xr.testing.assert_identical(
        fs.material_line(flow, [(0, 10), (0, 14)], 80).dataset, line.dataset
    )


def test_saves_whole_and_draws(flow, tmp_path):
    line = fs.material_line(flow, [(0, 10), (0, 14)], [20, 0, 5])
    line.to_netcdf(tmp_path / "line.nc")
    opened = fs.load(tmp_path / "line.nc")
    xr.testing.assert_identical(opened.dataset, line.dataset)
    assert repr(opened) == repr(line)
    np.testing.assert_allclose(opened.points(0)[[0, -1]], [(0, 10), (0, 14)])
    ax = fs.plot_material_line(opened, 5, ax=Figure().subplots())
    np.testing.assert_array_equal(ax.lines[1].get_xydata(), line.points(5))
    assert len(opened.plot().axes) == 2
    assert "<table>" in opened._repr_html_()
    with pytest.raises(ValueError, match="nearest to 6 is 5"):
        line.points(6)


def test_a_length_below_rounding_is_not_given_silently():
    with pytest.warns(fs.ResolutionWarning, match="t = 40.*rounding"):
        line = fs.material_line(fs.saddle_flow(), [(0, -1), (0, 2)], [10, 40])
    assert line.length[0].item() == pytest.approx(3 * np.exp(-10), rel=1e-3)


@pytest.mark.parametrize(
    ("points", "time", "error", "words"),
    [
        ([(0, 0), (0, 64)], 1e9, MemoryError, "earlier or fewer times"),
        ([(0, 0), (0, 1e11)], 1, MemoryError, "a shorter line"),
        ([(0, 0)], 1, ValueError, r"shape \(n, 2\)"),
        ([(1, 1), (1, 1)], 1, ValueError, "no length"),
        ([(0, 0), (np.nan, 1)], 1, ValueError, "finite"),
        ([(0, 0), (0, 1)], [], ValueError, "non-empty"),
    ],
)
def test_bad_requests(flow, points, time, error, words):
    with pytest.raises(error, match=words):
        fs.material_line(flow, points, time)


def test_a_line_outside_the_fluid_or_beyond_all_numbers(cylinder):
    with pytest.raises(ValueError, match="outside the fluid"):
        fs.material_line(cylinder, [(0, -0.5), (0, 0.5)], 1)
    with pytest.raises(ValueError, match="overflows"):
        fs.material_line(fs.saddle_flow(), [(0, 0), (1, 0)], 1000)
