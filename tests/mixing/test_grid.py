"""`diffusive_strip` beyond the theory of lamellae, against exact results and other solvers."""

import numpy as np
import pytest
import xarray as xr
from advection_diffusion import against_particles, measures, solved
from scipy import special
from support import ROOT, SIGMAS, flow_of, past_a_cylinder

import flowstretch as fs
from flowstretch.mixing.grid import solve

ALLOWED = {
    "squared_concentration": 0.02,
    "dissipation": 0.05,
    "highest_concentration": 0.03,
    "dilution_index": 0.03,
}
UNIFORM = fs.Flow.from_modes([[1, 0]], [0], [0], (0.8, 0.6))


def rms_error(field, exact):
    return np.linalg.norm(field - exact) / np.linalg.norm(exact)


def assert_matches_modes(flow, density, times, width, **solute):
    """Compare a strip along x = 1 with the spectral solver."""
    size = flow.bounds[1::2]
    x, y = np.meshgrid(*(np.arange(round(side * density)) / density for side in size))
    grid, offsets = flow.sample(x, y), (x - 1 + size[0] / 2) % size[0] - size[0] / 2
    velocity, initial = (grid.u.values, grid.v.values), np.exp(-((offsets / width) ** 2))
    strip = fs.diffusive_strip(flow, [(1, 0), (1, size[1])], times, width=width, **solute)
    for time, exact in zip(
        times, solved(*velocity, initial, size, times=times, **solute), strict=True
    ):
        assert rms_error(strip.concentration(x, y, time), exact) < 0.03
        now = strip.curves.sel(time=time)
        for name, value in measures(exact, *velocity, size, **solute).items():
            assert now[name] == pytest.approx(value, rel=ALLOWED[name]), (name, time)
        # The density of concentration gives ∫c² too, and the mass above any level.
        above = (now.concentration_pdf * now.class_width).values[::-1].cumsum()[::-1]
        edges = np.geomspace(1e-6, 1, 61)[:-1]
        low, high = (
            [exact[exact > edge * each].sum() / exact.sum() for edge in edges]
            for each in (1.03, 0.97)
        )
        assert (above > np.subtract(low, 0.01)).all() and (above < np.add(high, 0.01)).all()
    return strip


@pytest.fixture(scope="module")
def reference():
    """The flow and the strip of a solution on 512² cells, and that solution."""
    known = np.load(ROOT / "tests/reference/strip.npz")
    modes, nodes = fs.Flow.from_modes(known["k"], known["a"], known["phase"]), np.arange(64) / 8
    flow = flow_of(
        lambda x, y: modes.sample(x, y).psi.values, nodes, nodes, periodic=True, mean=(1, 0)
    )
    return flow, [(2, 0), (2, 8)], known


@pytest.mark.parametrize("tolerance", [0.03, 0.003])
def test_the_reference_strip_to_its_tolerance(reference, tolerance):
    flow, line, known = reference
    strip = fs.diffusive_strip(
        flow, line, known["times"], width=0.1, diffusivity=2e-3, tolerance=tolerance
    )
    x, y = np.meshgrid(*2 * [np.arange(64) / 8])
    for time, exact, error in zip(known["times"], known["c"], strip.curves.error, strict=True):
        assert rms_error(strip.concentration(x - 16, y + 8, time), exact) < error <= tolerance
    for name, stored in (
        ("squared_concentration", "squared"),
        ("dissipation", "dissipation"),
        ("highest_concentration", "peak"),
    ):
        np.testing.assert_allclose(
            strip.curves[name], known[stored], ALLOWED[name] * tolerance / 0.03
        )
    assert strip.curves["product"][-1].isnull() and "no product from" in repr(strip)


def test_saving_and_pictures_of_a_grid(reference, tmp_path):
    flow, line, _ = reference
    strip = fs.diffusive_strip(flow, line, [4, 0, 3, 4], width=0.1, diffusivity=2e-3)
    assert strip.curves.is_lamellar.values.tolist() == [False, True, False, False]
    assert (
        strip.curves.doubtful_time == 3
        and strip.curves.dissipation[0] == strip.curves.dissipation[3]
    )
    strip.to_netcdf(tmp_path / "strip.nc")
    again, x = fs.load(tmp_path / "strip.nc"), np.linspace(0, 8, 500)
    for time in (0, 3, 4):
        xr.testing.assert_identical(
            again.concentration(x, 1.5, time), strip.concentration(x, 1.5, time)
        )
    assert repr(again) == repr(strip)
    ax = fs.plot_concentration(strip, 3, bounds=(0, 8, 0, 8))
    image = ax.images[0].get_array()
    assert image[image > image.min()].sum() * 64 / image.size == pytest.approx(
        0.8 * np.sqrt(np.pi), 0.01
    )
    assert "approximate" not in ax.get_title()


@pytest.mark.parametrize("lengths", [(0, 0), (0.03, 0.003), (0, 0.01)])
def test_a_short_slanted_strip_in_an_oblique_flow(lengths):
    ends, width, time = np.array([0.2 + 0.1j, 0.3 - 0.2j]), 0.04, 1.5
    line = np.column_stack([ends.real, ends.imag])
    strip = fs.diffusive_strip(
        UNIFORM, line, time, width=width, diffusivity=2e-3, dispersivity=lengths
    )
    # In the strip's frame, it is a sum of Gaussians along the first axis.
    along, heading = np.diff(ends)[0] / abs(np.diff(ends)[0]), 0.8 + 0.6j
    turn = np.array([[(heading / along).real], [(heading / along).imag]])
    tensor = (2e-3 + lengths[1]) * np.eye(2) + (lengths[0] - lengths[1]) * turn @ turn.T
    (ss, sn), (_, nn) = 2 * time * tensor + np.diag([0, width**2 / 2])
    s, n = np.random.default_rng(0).uniform(-0.8, 1.1, (2, 5000))
    rest, shifted = np.sqrt(ss - sn**2 / nn), s - n * sn / nn
    exact = special.ndtr(shifted / rest) - special.ndtr((shifted - abs(np.diff(ends)[0])) / rest)
    exact *= width / np.sqrt(2 * nn) * np.exp(-(n**2) / (2 * nn))
    points = ends[0] + heading * time + along * (s + 1j * n)
    assert rms_error(strip.concentration(points.real, points.imag, time), exact) < 0.03


def test_a_small_ring():
    angles = np.linspace(0, 2 * np.pi, 65)
    ring = 0.05 * np.column_stack([np.cos(angles), np.sin(angles)])
    curves = fs.diffusive_strip(UNIFORM, ring, 1, width=0.01, diffusivity=1e-3).curves
    spread, mass = 0.01**2 + 4e-3, np.sqrt(np.pi) * 0.01 * 0.1 * np.pi
    exact = mass**2 / (2 * np.pi * spread) * special.i0e(0.05**2 / spread)
    assert curves.squared_concentration.item() == pytest.approx(exact, rel=0.02)


def test_a_strip_in_fluid_at_rest_and_one_without_diffusion():
    strip = fs.diffusive_strip(fs.shear_flow(), [(0, 0), (9, 0)], 2, width=0.1, diffusivity=2e-3)
    assert strip.concentration(4.5, 0, 2) == pytest.approx((1 + 0.8 * 2) ** -0.5, rel=0.01)

    flow = fs.vortex_flow()
    strip = fs.diffusive_strip(flow, [(-1, 0.3), (1, 0.3)], 6, width=0.3)
    points = np.random.default_rng(0).uniform(-1.5, 1.5, (4000, 2))
    back = fs.trace(flow, points, times=-6).squeeze()
    exact = np.exp(-(((back.y - 0.3) / 0.3) ** 2)) * (abs(back.x) < 1)
    is_inner = abs(abs(back.x) - 1) > 0.05  # the square ends stay sharp
    assert rms_error(strip.concentration(*points.T, 6).values[is_inner], exact[is_inner]) < 0.03


def test_an_edge_reflects_and_an_outlet_lets_go():
    flow = flow_of(lambda x, y: 0 * x + y, np.linspace(0, 6, 13), np.linspace(0, 2, 9))
    with pytest.warns(fs.TracingWarning, match="from t = 3, part of the strip has left"):
        strip = fs.diffusive_strip(
            flow, [(1, 0.2), (4, 0.2)], [1, 3, 9], width=0.05, diffusivity=5e-3
        )
    y, spread = np.linspace(0, 1, 50), 0.05**2 + 0.02
    exact = (
        sum(np.exp(-((y - image) ** 2) / spread) for image in (0.2, -0.2)) * 0.05 / np.sqrt(spread)
    )
    assert rms_error(strip.concentration(3.5, y, 1), exact) < 0.03
    assert strip.concentration(3.5, -0.05, 1) == 0
    np.testing.assert_allclose(strip.curves.lost_share, [0, 1 / 3, 1], atol=0.005)
    assert strip.plot().axes[0].get_title().startswith("t = 3,")


def test_a_strip_through_a_fitted_wall_starts_exact_and_loses_nothing():
    flow = past_a_cylinder(np.linspace(-4, 4, 49), np.linspace(-3, 3, 37))
    strip = fs.diffusive_strip(
        flow, [(-0.5, -1.5), (-0.5, 1.5)], [0, 0.5], width=0.1, diffusivity=0.01
    )
    assert strip.curves.peak_concentration[0] == pytest.approx(1, abs=0.01)
    assert strip.curves.mixed_share[0] < 0.02 and not strip.curves.lost_share.any()
    found = strip.concentration([-0.5, -0.6, -0.5, -0.5], [1.499, 1.3, 1.501, 0], 0)
    np.testing.assert_allclose(found, [1, np.exp(-1), 0, 0], atol=1e-9)


@pytest.mark.slow
def test_no_solute_passes_a_thin_wall_of_cells():
    values = np.ones((8, 4))
    values[[0, 4]] = 0
    places = {"y": np.arange(8) + 0.5, "x": np.arange(4) + 0.5}
    flow = fs.darcy_flow(xr.DataArray(values, places), periodic=True, subdivision=3)
    strip = fs.diffusive_strip(flow, [(0, 2.5), (4, 2.5)], 1.5, width=0.3, diffusivity=2)
    level = np.sqrt(np.pi) * 0.3 / 3
    np.testing.assert_allclose(strip.concentration(1, [1.05, 3.95], 1.5), level, rtol=0.02)
    assert (strip.concentration(1, [4.5, 5.05, 7], 1.5) < 0.005 * level).all()


def test_the_sine_flow_until_it_is_mixed():
    nodes = 2 * np.pi * np.arange(32) / 32
    flow = flow_of(lambda x, y: 0 * x - np.cos(y), nodes, nodes, periodic=True)
    strip = assert_matches_modes(flow, 64 / np.pi, [2, 20], 0.2, diffusivity=4e-3)
    late = fs.diffusive_strip(
        flow, [(0, 0), (0, 2 * np.pi)], 150, width=0.2, diffusivity=0.05
    ).curves
    assert late.dilution_index.item() == pytest.approx(4 * np.pi**2, rel=0.01)
    assert late.peak_concentration.item() == pytest.approx(
        0.2 * np.sqrt(np.pi) / (2 * np.pi), rel=0.01
    )
    assert strip.curves.mixed_share[-1] == 1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the box misses")
@pytest.mark.parametrize(
    ("density", "solute"),
    [(40, {"diffusivity": 1e-3}), (24, {"diffusivity": 2e-4, "dispersivity": (0.03, 0.003)})],
)
def test_a_darcy_flow_long_after_folding(density, solute):
    medium = fs.random_conductivity((6, 4), log_variance=1, length_scale=0.7, seed=5)
    assert_matches_modes(fs.darcy_flow(medium, periodic=True), density, [1, 12], 0.12, **solute)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the box misses")
def test_the_product_is_right_until_it_is_nan():
    flow = fs.darcy_flow(fs.random_conductivity((8, 4), log_variance=1, seed=7), periodic=True)
    x, y = np.meshgrid(np.arange(384) / 48, np.arange(192) / 48)
    grid, times = flow.sample(x, y), [2, 3, 4, 6, 9]
    excess = special.erf((2 - abs(x - 4)) / 0.025)  # of A over B, with fronts at x = 2 and 6
    fields = solved(grid.u.values, grid.v.values, excess, (8, 4), 1e-3, times)
    exact = np.array([32 * np.mean(1 - abs(each)) / 2 for each in fields])
    fronts = (
        fs.diffusive_strip(flow, [(at, 0), (at, 4)], [*times, 20], width=0.03, diffusivity=1e-3)
        for at in (2, 6)
    )
    found = sum(each.curves["product"] for each in fronts).values
    np.testing.assert_allclose(found[:-1], exact, rtol=0.03)
    assert np.isnan(found[-1])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the box misses")
def test_a_flow_with_eddies_long_after_merging():
    flow = fs.spectral_flow((8, 6), velocity_std=1, mean=(0.8, -0.5), seed=3)
    assert_matches_modes(flow, 24, [3, 20], 0.15, diffusivity=4e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "solute", [{"diffusivity": 3e-4}, {"diffusivity": 0.01, "dispersivity": (0.02, 0.005)}]
)
def test_a_pack_against_particles(solute):
    flow = fs.stokes_flow(fs.Pores.from_discs([(1.3, 1.5), (3.5, 2.9), (5.4, 0.7)], 1, (6.5, 5)))
    strip = fs.diffusive_strip(flow, [(1, 0), (1, 5)], [1.2, 1.35, 1.5], width=0.2, **solute)
    errors = against_particles(strip, flow, 1, solute, 40_000, 40, 1500)
    for (error, noise), allowed in zip(errors, (0.03, 0.02, 0.05), strict=True):
        assert abs(error) < allowed + SIGMAS / 2 * noise


def test_a_request_for_hours_is_refused_with_a_tolerance_that_would_do(flow):
    line, solute = [(0, 0), (0, 3)], {"width": 2e-4, "diffusivity": 1e-11}
    with pytest.raises(ValueError, match=r"grid would take .* a `tolerance` of") as caught:
        fs.diffusive_strip(flow, line, 30, tolerance=1e-4, **solute)
    named = float(str(caught.value).split("`tolerance` of ")[1].split(",")[0])
    assert fs.diffusive_strip(flow, line, 30, tolerance=named, **solute).curves.error <= named
    with pytest.raises(ValueError, match="; ask for a larger diffusivity, or times up to"):
        fs.diffusive_strip(flow, line, 1e6, width=0.05, diffusivity=1e-4)


def test_nor_does_it_pass_a_short_baffle_among_long_and_thick_walls():
    values = np.ones((60, 2400))
    values[:30] = values[45, 40:60] = 0
    flow = fs.darcy_flow(values, periodic=True, subdivision=3)
    strip = fs.diffusive_strip(flow, [(46, 48), (50, 48)], 2, width=1, diffusivity=0.5)
    beside, behind = strip.concentration(51, [46.1, 44.9], 2).values
    # Around its ends, the way is over five times √(4Dt).
    assert beside > 0.1 and behind < 1e-3 * beside


def on_a_saddle(time):
    """The least of dispersivities keeps the strip off lamellae, which would be exact here."""
    solute = {"width": 0.1, "diffusivity": 0.01, "dispersivity": (1e-12, 1e-12)}
    return fs.diffusive_strip(fs.saddle_flow(), [(-1, 0), (1, 0)], time, **solute)


def test_the_mixing_time_is_right_long_before_the_first_time_asked_for():
    # 4D/s₀² times ∫e^2t dt is 1.
    assert on_a_saddle(4).curves.median_mixing_time == pytest.approx(np.log(1.5) / 2, rel=0.03)


def test_a_peak_that_does_not_settle_in_time_is_left_out_with_the_reason(monkeypatch):
    monkeypatch.setitem(solve._ALLOWANCES, "highest_concentration", 1e-12)
    monkeypatch.setattr(solve, "_MOST_COST_FOR_PEAKS", 0)
    strip = on_a_saddle(0.5)
    assert strip.curves.highest_concentration.isnull() and strip.curves.error < 0.03
    # Each end has lost the length σ/√2π, by diffusion along the line.
    lost = np.sqrt(0.01 * (np.e - 1) / (2 * np.pi * np.e))
    exact = (1 - lost) / np.sqrt(2 * np.e - 1)
    assert strip.curves.peak_concentration.item() == pytest.approx(exact, rel=0.03)
    assert "did not agree" in " ".join(str(strip).split())


def beside_a_slanted_wall(thickness, time):
    """The wall cuts the box in two. It runs along the flow, but at 45° in the middle."""
    values, columns = np.ones((16, 16)), np.arange(16)
    for below in range(thickness):
        values[columns.clip(4, 11) - below, columns] = 0
    flow, line = fs.darcy_flow(values, mean=(0.05, 0), subdivision=3), [(6.8, 4.2), (9.8, 7.2)]
    return fs.diffusive_strip(flow, line, time, width=0.15, diffusivity=0.05)


def test_solids_that_touch_at_corners_let_nothing_through_or_the_strip_is_refused():
    x, y = np.mgrid[0.05:16:0.1, 0.05:16:0.1]
    is_behind = y > np.floor(x).clip(4, 11)
    for thickness, time in ((1, 2), (2, 20)):
        field = np.nan_to_num(beside_a_slanted_wall(thickness, time).concentration(x, y, time))
        assert field[is_behind].sum() < 0.015 * field.sum()  # half of the tolerance
    with pytest.raises(ValueError, match=r"touch only at a corner, as at \(\d+, \d+\)"):
        beside_a_slanted_wall(1, 20)
