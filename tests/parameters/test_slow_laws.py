"""β and the shear law of flows, against their exact values and against plain random points."""

import numpy as np
import pytest
from scipy import stats
from support import (
    SIGMAS,
    face_fluxes,
    flow_of,
    grid_data,
    gridded,
    past_a_cylinder,
    shared,
    synthetic_lines,
)

import flowstretch as fs
from flowstretch.parameters.cell_shear import shear_over_a_cell

pytestmark = pytest.mark.filterwarnings(
    "ignore::flowstretch.TailWarning",
    "ignore::flowstretch.ShortRecordWarning",
    "ignore::flowstretch.ResolutionWarning",
)
QUICK = {"samples": 20_000, "seed": 0}


def assert_exact(statistics, beta):
    for found, exact in ((statistics.beta, beta), (statistics.shear_exponent, 0)):
        assert found.low <= exact <= found.high
        assert found.value == pytest.approx(exact, abs=0.1)
    assert statistics.assumptions["power_law"].holds


def direct_fit(flow, speeds, count=1_000_000):
    """β, α̂ and the rms shear at the range's middle, from even random points and plain classes."""
    random, (left, right, bottom, top) = np.random.default_rng(0), flow.bounds
    x, y = random.uniform(left, right, count), random.uniform(bottom, top, count)
    at = flow.sample(x, y)
    shear = shear_over_a_cell(flow, x, y) if flow.domain.is_cellwise else at.shear
    edges = np.geomspace(*speeds, 9)
    flux, squares = (np.histogram(at.speed, edges, weights=at.speed * shear**k)[0] for k in (0, 2))
    x = np.log(edges[1:] * edges[:-1] / np.prod(speeds)) / 2
    exponent, level = np.polyfit(x, np.log(squares / flux) / 2, 1)
    return np.polyfit(x, np.log(flux), 1)[0], exponent, np.exp(level)


@pytest.fixture(scope="module")
def gamma_flow():
    medium = fs.random_conductivity(
        (96, 48), marginal=stats.gamma(1), length_scale=(1.5, 1), seed=3
    )
    return fs.darcy_flow(medium, mean=(0.6, -1.7))


def test_saddles_in_an_oblique_flow():
    flow = fs.spectral_flow(
        (96, 64), velocity_std=0.9, mean=(-1.2, 1.5), length_scale=(1.5, 1), angle=0.4, seed=7
    )
    assert_exact(fs.estimate(flow, **QUICK), 3)


def test_one_pair_of_saddles_that_has_nearly_merged_does_not_set_the_law():
    # In this flow, such a pair near (52.5, 38.5) holds a third of the area below V = 3e-6.
    assert_exact(fs.estimate(fs.spectral_flow((256, 64), velocity_std=0.5, seed=24), **QUICK), 3)


def test_the_area_around_a_saddle_is_that_of_its_three_open_sectors():
    # ψ = y + a·exp(−r²/2) has one saddle, at the larger root of a·y·exp(−y²/2) = 1.
    a, x, y = 3, np.arange(0, 48, 0.25), np.arange(0, 32, 0.25)
    flow = flow_of(
        lambda x, y: a * np.exp(-((x - 12) ** 2 + (y - 16) ** 2) / 2),
        x,
        y,
        periodic=True,
        mean=(1, 0),
    )
    saddle = fs.stagnation_points(flow).swap_dims(point="kind").sel(kind="saddle")
    xx, yy = -1 / (height := float(saddle.y) - 16), (height**2 - 1) / height
    # In the plane of the velocity, the eddy's sector is 2·arctan √(|ψ_xx|/ψ_yy) wide.
    open_angle = 2 * np.pi - 2 * np.arctan(np.sqrt(-xx / yy))
    total_flux = float(gridded(flow, x, y).speed.mean()) * 48 * 32
    data = fs.estimate(flow, **QUICK).dataset.sel(speed=slice(1e-5, 1e-3))
    ratio = data.speed_pdf / (open_angle * data.speed**2 / abs(xx * yy) / total_flux)
    # The eddy has under 1 % of the flux, and a class's mean density is 1 % off that at its speed.
    assert abs(ratio.mean() - 1) < SIGMAS / np.sqrt(data.class_samples.sum()) + 0.02


@pytest.mark.slow
def test_the_flow_of_the_readme():
    assert_exact(fs.estimate(fs.spectral_flow((1024, 64), velocity_std=0.3, seed=1), seed=1), 3)


@pytest.mark.slow
@pytest.mark.parametrize("depth", [None, 1])
def test_walls_without_slip(depth):
    flow = fs.stokes_flow(fs.disc_pack((40, 16), solid_fraction=0.3, seed=3), depth=depth)
    assert_exact(fs.estimate(flow, **QUICK), 2)


def test_a_fitted_wall_has_no_law_below_the_error_of_its_speed():
    x, y = np.arange(0, 30, 0.1), np.linspace(0, 2, 21)[:, None]
    # A channel with a wavy core. Its walls are the edges of the data.
    u = y * (2 - y) * (1 + 1.2 * (1 - y) * np.sin(x))
    v = -0.3 * (y * (2 - y)) ** 2 * np.cos(x)
    noise = 0.01 * np.random.default_rng(0).standard_normal((2, *u.shape))
    with pytest.warns(fs.DataWarning, match="slowest"):
        flow = fs.Flow.from_velocity(grid_data(x, y[:, 0], u + noise[0], v + noise[1]))
    found = fs.estimate(flow, **QUICK)
    assert found.slow_speeds[0] > 0.003
    assert found.beta.low <= 2 <= found.beta.high < 3


def channel(cells):
    """Poiseuille flow at the centers of cells. Its wall shear is 2."""
    x, y = np.linspace(0, 10, 81), (np.arange(cells) + 0.5) * 2 / cells - 1
    u = (1 - y**2)[:, None] + 0 * x
    return fs.estimate(fs.Flow.from_velocity(grid_data(x, y, u, 0 * u)), **QUICK)


def test_the_intervals_allow_for_the_bend_of_a_channels_profile():
    found = channel(128)
    assert_exact(found, 2)
    assert found.shear_scale.low < 2 < found.shear_scale.high


def test_a_coarse_grid_has_no_law_of_the_wall_but_keeps_its_slow_speeds():
    found = channel(16)
    assert np.isnan([*found.beta, *found.shear_exponent, *found.shear_scale]).all()
    assert "finer grid" in found.not_measurable["beta"]
    assert found.assumptions["power_law"].holds is None
    assert found.dataset.speed_quantile.min() == pytest.approx(1 - (15 / 16) ** 2, rel=0.05)


@pytest.mark.parametrize(
    ("shift", "hidden"), [((0.05, 0.05), "part"), ((0.013, 0.021), "all"), ((0.07, 0.04), "none")]
)
def test_a_stagnation_point_on_a_slip_wall_wherever_the_grid_lies(shift, hidden):
    flow = past_a_cylinder(np.arange(-6, 6, 0.1) + shift[0], np.arange(-3, 3, 0.1) + shift[1])
    found = fs.estimate(flow, **QUICK)
    if hidden == "none":  # of the slow fluid, by the mask
        assert_exact(found, 3)
    elif hidden == "part":  # rounding then moves β by 0.1, and the interval is wide
        assert found.beta.low <= 3 <= found.beta.high
        assert found.shear_exponent.low <= 0 <= found.shear_exponent.high
    else:
        assert "finer grid" in found.not_measurable["shear_exponent"]


def test_a_darcy_flow_agrees_with_random_points_in_a_range_that_is_given(gamma_flow):
    found = fs.estimate(gamma_flow, slow_speeds=(0.1, 0.6), **QUICK)
    assert found.slow_speeds == (0.1, 0.6)
    beta, exponent, shear = direct_fit(gamma_flow, (0.1, 0.6))
    law = found.shear_scale * (0.06**0.5 / found.speed_scale.value) ** found.shear_exponent.value
    # Both describe this one field, so they differ only by their points and by their weights.
    assert found.beta.value == pytest.approx(beta, abs=0.1)
    assert found.shear_exponent.value == pytest.approx(exponent, abs=0.05)
    assert law.value == pytest.approx(shear, rel=0.05)


def test_the_seed_does_not_matter_and_the_recorded_range_gives_the_same(gamma_flow):
    first = fs.estimate(gamma_flow, **QUICK)
    other = fs.estimate(gamma_flow, samples=30_000, seed=5)
    assert (*first.beta, *first.shear_exponent) == (*other.beta, *other.shear_exponent)
    again = fs.estimate(gamma_flow, slow_speeds=first.slow_speeds, **QUICK)
    assert again.beta.value == pytest.approx(first.beta.value)


@pytest.mark.slow
def test_spe10():
    path = shared("data/spe10_m2_permx.geos")
    medium = fs.read_conductivity(path, shape=(2, 220, 60), spacing=(6.096, 3.048), layer=0)
    flow = fs.darcy_flow(medium, mean=(0, 1))
    runs = [fs.estimate(flow, seed=seed) for seed in (1, 2)]
    assert "the mean over one cell" in " ".join(str(runs[0]).split())
    assert runs[0].beta.low < direct_fit(flow, runs[0].slow_speeds)[0] < runs[0].beta.high
    # A quarter of the layer has these speeds. p_v bends there, but the shear's law still holds.
    _, exponent, level = direct_fit(flow, (1e-3, 0.1))
    assert runs[0].shear_exponent.low < exponent < runs[0].shear_exponent.high
    law = runs[0].shear_scale * (0.01 / runs[0].speed_scale.value) ** runs[0].shear_exponent.value
    assert law.value == pytest.approx(level, rel=0.12)
    assert tuple(runs[0].beta) == tuple(runs[1].beta)
    assert runs[0].beta > 1


def test_the_shear_is_fitted_beyond_a_bend_in_the_speeds():
    lines = synthetic_lines(stats.gamma(3), exponent=1)
    # A slow facies, which makes a hump in p_v. The shear stays in proportion to the speed.
    in_facies = (lines.speed < stats.gamma(3).ppf(0.1)).values[:, ::-1]
    found = fs.estimate(lines * np.where(in_facies, 0.01, 1))
    last = float(found.dataset.shear_threshold)
    assert found.slow_speeds[1] < 0.2 < 1 < last
    exponent = found.shear_exponent
    assert abs(exponent.value - 1) < SIGMAS * (exponent.high - exponent.low) / 4 < 0.02
    assert f"α̂ on up to {last:.3g}" in " ".join(str(found).split())


def test_the_slow_layer_on_inactive_cells_is_no_tail():
    # Straight walls along the flow: the speed is K's, and K varies by a factor of only 1.5.
    y, x = np.mgrid[:24, :60]
    conductivity = (1 + 0.2 * np.sin(x / 3) * np.cos(y / 2)) * (y % 12 != 6)
    found = fs.estimate(fs.darcy_flow(conductivity), **QUICK)
    assert np.isnan(found.beta.value)
    assert "span a factor" in found.not_measurable["beta"]
    assert found.dataset.speed_quantile.min() > 0.5


def test_a_range_without_samples_gives_no_number(gamma_flow):
    found = fs.estimate(gamma_flow, slow_speeds=(1e-9, 1e-8), **QUICK)
    assert {"beta", "shear_exponent", "shear_scale"} <= set(found.not_measurable)
    assert np.isnan([*found.beta, *found.shear_exponent, *found.shear_scale]).all()


@pytest.mark.parametrize("speeds", [0.1, (0, 1), (0.5, 0.1), (1, 2, 3), (0.1, np.nan)])
def test_bad_ranges(gamma_flow, speeds):
    with pytest.raises(ValueError, match="slow_speeds"):
        fs.estimate(gamma_flow, slow_speeds=speeds)


def test_the_shear_over_a_cell_is_the_weighted_mean_of_the_shear_at_points():
    # Beds that the flow crosses at an angle, so that all the shear is in the faces.
    beds = np.array([1.0, 3, 0.5, 2])[:, None] * np.ones(6)
    flow, centers = fs.darcy_flow(beds, mean=(1, 0.4), periodic=True), np.array([1.0, 2, 3])
    at = flow.sample(2.2, centers[:, None] + 0.98 * ((np.arange(100_000) + 0.5) / 100_000 - 0.5))
    rate = (at.shear / at.speed**2).values.mean(axis=1) / (1 / at.speed).values.mean(axis=1)
    found = shear_over_a_cell(flow, np.full(3, 2.2), centers)
    np.testing.assert_allclose(found, rate * flow.sample(2.2, centers).speed, rtol=0.01)


@pytest.mark.filterwarnings("ignore::flowstretch.FlowstretchWarning")
@pytest.mark.parametrize(("cells", "smoothing"), [(8, None), (8, 0.07), (16, None), (16, 0.03)])
def test_steps_of_cells_around_a_grain_without_slip_give_no_false_shear_law(cells, smoothing):
    x, y = np.arange(16 * cells + 1) / cells, np.arange(8 * cells + 1) / cells
    radius = np.hypot(x % 4 - 2, y[:, None] % 4 - 2)
    centers = 4 * np.minimum(y[:, None] // 4, 1) + 2
    share = np.clip(radius - 1, 0, 1) ** 2 * (3 - 2 * np.clip(radius - 1, 0, 1))
    data = face_fluxes(centers + (y[:, None] - centers) * share, x, y)
    flow = fs.Flow.from_velocity(data, smoothing=smoothing)
    exponent = fs.estimate(flow, **QUICK).shear_exponent
    assert np.isnan(exponent.value) or exponent.low < 0 < exponent.high


@pytest.mark.filterwarnings("ignore::flowstretch.FlowstretchWarning")
def test_fine_cells_along_a_wall_without_slip_give_its_laws():
    x, y = np.linspace(0, 20, 200), np.arange(-1, 201) / 200
    height = y.clip(0)[:, None]  # the lowest row of cells is solid
    waves = (height * (1 - height)) ** 2 * np.sin(x) * np.cos(0.37 * x) / 2
    flow = fs.Flow.from_velocity(face_fluxes(3 * height**2 - 2 * height**3 + waves, x, y))
    found = fs.estimate(flow, **QUICK)
    assert found.beta.low < 2 < found.beta.high < 3
    assert -0.5 < found.shear_exponent.low < 0 < found.shear_exponent.high


@pytest.mark.filterwarnings("ignore::flowstretch.FlowstretchWarning")
@pytest.mark.parametrize("cells", [70, pytest.param(190, marks=pytest.mark.slow)])
def test_face_flows_in_a_wavy_channel_give_no_false_shear_law(cells):
    x, y = np.linspace(0, 6, 3 * cells), np.linspace(-0.3, 1.3, 8 * cells // 5)
    floor, roof = 0.2 * np.sin(1.9 * x + 1), 1 + 0.1 * np.cos(1.3 * x)
    height = ((y[:, None] - floor) / (roof - floor)).clip(0, 1)
    flow = fs.Flow.from_velocity(face_fluxes(3 * height**2 - 2 * height**3, x, y))
    exponent = fs.estimate(flow, **QUICK).shear_exponent
    assert exponent.low < 0 < exponent.high or (cells < 100 and np.isnan(exponent.value))


@pytest.mark.filterwarnings("ignore::flowstretch.FlowstretchWarning")
def test_the_wakes_of_a_regular_array_are_not_taken_for_the_law_of_its_walls():
    flow = fs.stokes_flow(fs.disc_pack((14, 14), solid_fraction=0.7, arrangement="square"))
    found = fs.estimate(flow, **QUICK)
    assert "wakes" in found.not_measurable["shear_exponent"]
    assert np.isnan(found.beta.value) or found.beta.low <= 2 <= found.beta.high
    assert fs.estimate(flow, slow_speeds=(0.02, 0.3), **QUICK).beta.value < 1.9
