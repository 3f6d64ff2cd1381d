"""The geometry of discs and of images, against exact areas and the pixels themselves."""

import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial import KDTree

import flowstretch as fs
from flowstretch.flow.outline import NearestWall
from flowstretch.stokes.cut_cells import cut_cells, within_cells


def distance_to_walls(pores, points):
    period = pores.size if pores.periodic else None
    return NearestWall(pores.outline, pores.spacing, period)(points.ravel()).distance


def gaps(pores):
    offsets = pores.centers[:, None] - pores.centers
    offsets -= pores.size * np.round(offsets / pores.size)
    apart = np.linalg.norm(offsets, axis=2) - pores.radii - pores.radii[:, None]
    return apart[np.triu_indices(len(apart), 1)]


@pytest.mark.parametrize("fraction", [0.1, 0.4, 0.65])
def test_a_random_pack_has_its_fraction_gap_and_spread(fraction):
    settings = {"solid_fraction": fraction, "radius": 0.5, "gap": 0.04, "spread": 0.3}
    pores = fs.disc_pack((20, 12), seed=1, **settings)
    assert pores.solid_fraction == pytest.approx(fraction, abs=np.pi * 0.25 / 240)
    assert pores.solid_fraction == pytest.approx(np.pi * np.sum(pores.radii**2) / 240)
    assert gaps(pores).min() >= 0.04
    assert np.ptp(pores.radii) == pytest.approx(0.3, rel=0.05)
    np.testing.assert_array_equal(fs.disc_pack((20, 12), seed=1, **settings).centers, pores.centers)


@pytest.mark.parametrize(("arrangement", "nearest"), [("square", 4), ("hexagonal", 6)])
def test_arrays(arrangement, nearest):
    pores = fs.disc_pack(13, solid_fraction=0.45, arrangement=arrangement)
    assert pores.solid_fraction == pytest.approx(0.45)
    assert np.isclose(gaps(pores), gaps(pores).min()).sum() == nearest * len(pores.radii) / 2
    moved = fs.disc_pack(13, solid_fraction=0.45, arrangement=arrangement, jitter=0.3, seed=0)
    shifts = KDTree(pores.centers, boxsize=pores.size).query(moved.centers)[0]
    assert 0.2 < shifts.max() <= 0.3
    assert gaps(moved).min() >= moved.attrs["gap"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"solid_fraction": 0.8}, "must be below"),
        ({"solid_fraction": 0.6, "gap": 1}, "can be at most"),
        ({"solid_fraction": 0.3, "jitter": 0.1}, "square or hexagonal"),
        ({"solid_fraction": 0.3, "radius": 9}, "too small"),
        ({"solid_fraction": 0.7, "arrangement": "square", "spread": 0.5}, "do not fit"),
    ],
)
def test_impossible_packs(settings, message):
    with pytest.raises(ValueError, match=message):
        fs.disc_pack(10, **settings)


@pytest.mark.parametrize("seed", range(8))
def test_overlapping_discs_against_a_fine_raster(seed):
    rng, step = np.random.default_rng(seed), 0.02
    centers, radii = rng.uniform(-2, 9, (13, 2)), rng.uniform(0.3, 1.2, 13)
    pores = fs.Pores.from_discs(centers, radii, (9, 7))
    points = np.arange(step / 2, 9, step) + 1j * np.arange(step / 2, 7, step)[:, None]
    offsets = points[..., None] - centers @ [1, 1j]
    offsets -= 9 * np.round(offsets.real / 9) + 7j * np.round(offsets.imag / 7)
    exact = (np.abs(offsets) - radii).min(axis=-1)
    found = distance_to_walls(pores, points).reshape(points.shape)
    assert (found[exact < 0] < 0).all()
    near = (found > 0) & (found < pores.spacing)
    np.testing.assert_allclose(found[near], exact[near], atol=1e-6)
    assert pores.porosity == pytest.approx(np.mean(found > 0), abs=1e-3)

    pieces = within_cells(pores.outline.scaled(0, 0.2, 0.2), (35, 45), periodic=True)
    corners = 0.2 * (np.arange(1, 46) + 1j * np.arange(35)[:, None])
    cut = cut_cells(pieces, distance_to_walls(pores, corners).reshape(35, 45) > 0)
    assert cut.fluid_area / (35 * 45) == pytest.approx(pores.porosity, abs=1e-9)


def test_a_sealed_pore_is_dropped_with_the_grain_in_it():
    ring = 2 * np.exp(2j * np.pi * np.arange(8) / 8)  # around a corner of the box
    centers = np.column_stack([ring.real, ring.imag])
    pores = fs.Pores.from_discs([*centers, (0, 0)], [0.9] * 8 + [0.3], 10)
    filled = fs.Pores.from_discs([*centers, (0, 0)], [0.9] * 8 + [1.8], 10)
    assert (pores.attrs["sealed_pores"], pores.attrs["grains"]) == (1, 1)
    assert pores.porosity == pytest.approx(filled.porosity)


def test_discs_that_block_the_way():
    row = [(x, 0.2) for x in range(6)]
    with pytest.raises(ValueError, match="no path"):
        fs.Pores.from_discs(row + [(0, y) for y in range(1, 6)], 0.7, 6)
    pores = fs.Pores.from_discs(row, 0.7, 6)
    lens = 2 * 0.49 * np.arccos(0.5 / 0.7) - np.sqrt(0.49 - 0.25)
    assert pores.solid_fraction == pytest.approx((0.49 * np.pi - lens) / 6)
    with pytest.raises(ValueError, match="no path leads across"):
        fs.stokes_flow(pores, mean=(0, 1))


def speckled(seed):
    """A rough medium with throats and grains of one pixel. True is solid."""
    rng = np.random.default_rng(seed)
    field = ndimage.gaussian_filter(rng.normal(size=(40, 60)), 2.5)
    solid = (field > 0.04) ^ (rng.random(field.shape) < 0.02)
    solid[20] = False
    return solid


@pytest.mark.parametrize("seed", range(4))
def test_an_outline_keeps_the_porosity_and_the_connections(seed):
    solid = speckled(seed)
    pores = fs.read_pores(solid[::-1], solid=True, pixel_size=0.5)
    labels, count = ndimage.label(~solid)
    fluid = labels == labels[20, 0]
    assert pores.attrs["sealed_pores"] == count - 1
    assert pores.porosity == pytest.approx(fluid.mean(), abs=0.003)
    fine = (np.arange(480) + 0.5 + 1j * (np.arange(320)[:, None] + 0.5)) / 16
    is_open = distance_to_walls(pores, fine).reshape(fine.shape) > 0
    assert ndimage.label(is_open)[1] == 1
    grains = (
        ndimage.label(np.pad(~each, ((8, 8), (0, 0)), constant_values=True), np.ones((3, 3)))[1]
        for each in (is_open, fluid)
    )
    assert next(grains) == next(grains)


def test_the_outline_of_a_disc_is_far_nearer_to_it_than_a_pixel():
    y, x = np.indices((50, 60)) + 0.5
    pores = fs.read_pores((np.hypot(x - 30.3, y - 24.6) < 14.2)[::-1], solid=True)
    points = pores.outline.chosen(pores.outline.grain == 2).at(0.0)
    # Rounding to pixels scatters by 1/√12.
    assert np.std(np.abs(points - (30.3 + 24.6j))) < 0.5 / np.sqrt(12)
    assert np.mean(np.abs(points - (30.3 + 24.6j))) == pytest.approx(14.2, abs=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_a_mirrored_image_has_the_mirrored_outline(seed):
    solid = speckled(seed)
    y, x = np.indices(solid.shape)
    solid[abs(x - 30) + abs(y - 10) < 9] = False
    solid[abs(x - 30) + abs(y - 10) < 4 + seed] = True  # a shape with no corner to start from
    points = np.random.default_rng(0).random((2000, 2)) @ [60, 40j]
    distance = distance_to_walls(fs.read_pores(solid, solid=1), points)
    near = abs(distance) < 1
    for image, at in ((solid[::-1], points.conj() + 40j), (solid[:, ::-1], 60 - points.conj())):
        mirrored = distance_to_walls(fs.read_pores(image, solid=1), at)
        np.testing.assert_allclose(mirrored[near], distance[near], atol=1e-5)


def test_a_gray_edge_places_the_wall_within_the_pixel():
    y, x = np.indices((50, 60)) + 0.5
    gray = np.clip(np.hypot(x - 30.3, y - 24.6) - 14.2 + 0.5, 0, 1)[::-1]

    def misses(image):
        outline = fs.read_pores(image, solid=0).outline
        return np.abs(outline.chosen(outline.grain == 2).at(0.0) - (30.3 + 24.6j)) - 14.2

    assert abs(misses(gray).mean()) < 0.02
    assert misses(gray).std() < misses(gray > 0.5).std() / 2


@pytest.mark.parametrize(
    ("pixels", "message"),
    [
        (np.arange(64).reshape(8, 8), "64 values"),
        (np.zeros((8, 8)), "1 value"),
        (np.where(np.eye(8), np.nan, 1), "NaN"),
        (np.zeros((8, 8, 8)), "take one slice"),
        (np.indices((8, 8)).sum(axis=0) % 2, "nor downward"),
    ],
)
def test_images_that_are_refused(pixels, message):
    with pytest.raises(ValueError, match=message):
        fs.read_pores(pixels)
