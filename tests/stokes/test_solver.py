"""The Stokes solver on many tiles, its grid, and its limits."""

from contextlib import nullcontext

import numpy as np
import pytest
from scipy import sparse

import flowstretch as fs
from flowstretch.common import memory
from flowstretch.kernels.packs import LANES
from flowstretch.kernels.wide_stencils import IN_A_GRAIN, REACH, SIDE, Stencils
from flowstretch.stokes import one_grid, tiles
from flowstretch.stokes.cut_cells import cut_cells, within_cells
from flowstretch.stokes.throats import narrowest_throat


def vorticity_on(flow, centers, radius):
    points = (centers @ [1, 1j])[:, None] + radius * np.exp(1j * np.arange(40))
    gradient = flow.sample(points.real, points.imag).gradient
    return (gradient[..., 1, 0] - gradient[..., 0, 1]).values


@pytest.mark.parametrize("shape", [(17, 23), (45, 21), (80, 41)])
def test_tiles_multiply_and_solve_as_the_plain_matrix_does(shape):
    """The shapes have tiles that go around the box both ways, one way, and not at all."""
    rng, count = np.random.default_rng(0), np.prod(shape)
    is_unknown = rng.random(shape) < 0.8
    index = np.arange(count).reshape(shape)
    offsets = [(down, across) for down in range(SIDE) for across in range(-REACH, SIDE)]
    others = np.array(
        [np.roll(index, (-down, -across), (0, 1)).ravel() for down, across in offsets]
    )
    own = np.broadcast_to(index.ravel(), others.shape)
    entries = rng.normal(size=others.shape) * is_unknown.flat[own] * is_unknown.flat[others]
    matrix = sparse.csr_array((entries.ravel(), (own.ravel(), others.ravel()))).toarray()
    matrix += matrix.T + 60 * np.diag(is_unknown.ravel())
    table = np.zeros((1 + count, SIDE, LANES))
    table[1:, :, :-1] = matrix[own, others].T.reshape(count, SIDE, -1)
    laid = tiles.Tiles(Stencils(np.where(is_unknown, index + 1, IN_A_GRAIN), table), periodic=True)

    values = rng.normal(size=shape)
    np.testing.assert_allclose(laid.product(values).ravel(), matrix @ values.ravel(), atol=1e-11)
    for tile in laid.by_place.values():
        loads = rng.normal(size=(1, *map(len, tile.own), LANES))
        chosen = is_unknown[tile.own.where]
        within = index[tile.own.where][chosen]
        exact = np.linalg.solve(matrix[np.ix_(within, within)], loads[0, chosen])
        np.testing.assert_allclose(tile.solved(loads, laid.room)[0, chosen], exact, atol=1e-12)
        one = tile.solved(loads[0, ..., 3], laid.room)
        np.testing.assert_allclose(one[chosen], exact[:, 3], atol=1e-12)


@pytest.mark.parametrize("depth", [None, 0.8])
def test_a_pack_that_repeats_has_the_flow_of_its_one_period(depth):
    small = fs.disc_pack((6.4, 4.8), solid_fraction=0.4, seed=4)
    shifts = np.array(list(np.ndindex(3, 4))) * small.size
    centers = (small.centers + shifts[:, None]).reshape(-1, 2)
    large = fs.Pores.from_discs(centers, 1, np.multiply(small.size, (3, 4)))
    one, many = (
        fs.stokes_flow(each, mean=(1, 0.6), depth=depth, spacing=0.1) for each in (small, large)
    )
    assert many.attrs["permeability"] == pytest.approx(one.attrs["permeability"], rel=1e-6)
    expected = vorticity_on(one, centers, 1)
    assert np.abs(vorticity_on(many, centers, 1) - expected).max() < 3e-4 * expected.max()
    assert many.attrs["iterations"] < 15


def test_factors_that_are_made_anew_give_the_same_bits(monkeypatch):
    pores = fs.disc_pack((12, 7), solid_fraction=0.35, seed=5)
    kept = fs.stokes_flow(pores).field.table
    monkeypatch.setattr(tiles, "KEPT_BYTES", 5e6)
    np.testing.assert_array_equal(fs.stokes_flow(pores).field.table, kept)


@pytest.mark.filterwarnings("ignore::flowstretch.ResolutionWarning")
@pytest.mark.parametrize("fraction", [0.77, pytest.param(0.784, marks=pytest.mark.slow)])
def test_dense_arrays_follow_lubrication_theory(fraction):
    pores = fs.disc_pack(2, solid_fraction=fraction, arrangement="square")
    opening = 1 - np.sqrt(4 * fraction / np.pi)
    drag = np.prod(pores.size) / fs.stokes_flow(pores).attrs["permeability"]
    # The next term of the theory is smaller by the opening.
    assert drag == pytest.approx(9 * np.pi / np.sqrt(8) * opening**-2.5, rel=opening)


def test_only_a_gap_that_carries_flux_sets_the_grid():
    rows = fs.Pores.from_discs([(1, 1), (3.001, 1), (5.011, 1)], 1, (6.031, 5))  # three gaps
    assert narrowest_throat(rows, (1, 0), 0.05) == np.inf
    assert narrowest_throat(rows, (1, 0.1), 0.05) == pytest.approx(0.01)
    assert narrowest_throat(rows, (0, 1), 0.005) == np.inf


def test_a_grid_that_does_not_fit_is_refused_with_a_size_that_would(monkeypatch):
    monkeypatch.setattr(memory, "_left_in_cgroups", lambda used: [1e9])
    pores = fs.disc_pack(40, solid_fraction=0.78, arrangement="square")
    with pytest.raises(MemoryError, match=r"its gaps of 0\.0069\d need.*`size` of"):
        fs.stokes_flow(pores)
    with pytest.raises(MemoryError, match="its walls need") as caught:
        fs.stokes_flow(fs.disc_pack((150, 100), solid_fraction=0.3, seed=1))
    size = [float(each) for each in str(caught.value).split("`size` of ")[1].split()[:3:2]]
    monkeypatch.setattr(one_grid, "_solve_along_x", None)  # the solve itself is not wanted
    with pytest.raises(TypeError, match="not callable"):
        fs.stokes_flow(fs.disc_pack(size, solid_fraction=0.3, seed=1))
    with pytest.raises(MemoryError):
        fs.stokes_flow(fs.disc_pack(np.multiply(size, 1.3), solid_fraction=0.3, seed=1))


@pytest.mark.parametrize("radius", [1, 0.1])
def test_discs_that_touch_across_the_flow_leave_no_path(radius):
    centers = radius * np.array([(1, 1), (1, 3), (1, 5)])
    with pytest.raises(ValueError, match="touch all across the box"):
        fs.stokes_flow(fs.Pores.from_discs(centers, radius, 6 * radius), mean=(1, 2))


@pytest.mark.filterwarnings("ignore::flowstretch.ResolutionWarning")
def test_shifting_discs_with_crevices_keeps_their_permeability():
    """With too weak a skin, rounding made the energy in these crevices negative."""
    x = 890, 928, 93, 377, 48, 994, 715, 292, 364, 200, 17, 164, 656, 323, 42, 651
    y = 640, 598, 367, 561, 674, 354, 868, 658, 914, 640, 475, 242, 118, 467, 205, 720
    shifted = (fs.Pores.from_discs(np.c_[x, y] / 100 + 1.237 * k, 1, 10) for k in range(8))
    found = [fs.stokes_flow(each, spacing=1 / 12).attrs["permeability"] for each in shifted]
    np.testing.assert_allclose(found, found[0], rtol=1e-5)


def test_a_wall_that_grazes_a_grid_line_has_its_true_area():
    disc = fs.Pores.from_discs([(15.002, 20.2)], 8, 40).outline
    turned = disc._replace(powers=disc.powers * np.exp(0.04j))
    turned.powers[:, 0] += 15.002 + 20.2j - (15.002 + 20.2j) * np.exp(0.04j)
    y, x = np.indices((40, 40))
    cut = cut_cells(within_cells(turned, (40, 40), True), np.hypot(x - 14.002, y - 20.2) > 8)
    areas = cut.moments[:, 0, 0]
    assert areas.min() > -1e-12 and areas.max() < 1 + 1e-12
    assert cut.fluid_area == pytest.approx(1600 - 64 * np.pi, rel=1e-10)


def test_a_long_open_gap_converges_as_fast_as_a_pore():
    """Between rows of discs, it is nearly a plane channel, whose wall lies within them."""
    attrs = fs.stokes_flow(fs.Pores.from_discs([(1, 1)], 1, (2.5, 150))).attrs
    assert 148**3 < 12 * 150 * attrs["permeability"] < 149**3
    assert attrs["iterations"] < 30


def test_the_bar_runs_to_its_end(monkeypatch):
    shown = []

    class Bar:
        update = shown.append

    monkeypatch.setattr(one_grid, "progress_bar", lambda *_: nullcontext(Bar))
    fs.stokes_flow(fs.disc_pack((12, 7), solid_fraction=0.3, seed=5), spacing=0.1)
    assert min(shown) >= 0 and max(shown) < 0.3 and 0.8 < sum(shown) <= 1
