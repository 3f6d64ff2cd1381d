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
    with pytest.raises(MemoryError, match=r"its gaps of 0\.0069\d need.*`size` of") as caught:
        fs.stokes_flow(pores)
    side = float(str(caught.value).split("`size` of ")[1].split()[0])
    assert 0.5e9 < one_grid.bytes_for(pores, 1.5 * pores.narrowest_gap) * (side / 40) ** 2 < 0.8e9


def test_the_bar_runs_to_its_end(monkeypatch):
    shown = []

    class Bar:
        update = shown.append

    monkeypatch.setattr(one_grid, "progress_bar", lambda *_: nullcontext(Bar))
    fs.stokes_flow(fs.disc_pack((12, 7), solid_fraction=0.3, seed=5), spacing=0.1)
    assert min(shown) >= 0 and max(shown) < 0.3 and 0.8 < sum(shown) <= 1
