"""Picture files, against the mask that a viewer shows of them."""

import io
import struct
import zlib

import numpy as np
import pytest
import rasterio
import tifffile
from matplotlib import cbook
from PIL import Image
from scipy import ndimage, special

import flowstretch as fs
from flowstretch.io.pictures import is_pore_picture

Y, X = np.indices((32, 48))
DISTANCE = np.min([np.hypot(X - x, Y - y) for x, y in [(11, 10), (26, 21), (38, 9)]], axis=0)
GRAINS = DISTANCE < 6.3
BLACK_GRAINS = np.uint8(255 * ~GRAINS)
SMOOTH = np.clip(DISTANCE - 5.8, 0, 1)  # from 0 in the grains to 1
ORIENTATION = 274


def solid_of(source, **options):
    return fs.read_pores(source, **{"solid": 0} | options).solidity[::-1] > 0


def pillow(pixels, mode=None, **options):
    image = Image.fromarray(pixels)
    return lambda path: image.convert(mode).save(path, **options)


def tiff(pixels, **options):
    return lambda path: tifffile.imwrite(path, pixels, **options)


def palette(colors, **options):
    image = Image.fromarray(np.uint8(GRAINS))
    image.putpalette(colors)
    return lambda path: image.save(path, **options)


def pages(*others, **options):
    def write(path):
        with tifffile.TiffWriter(path) as writer:
            writer.write(BLACK_GRAINS)
            for each in others:
                writer.write(each, **options)

    return write


def written(folder, name, write):
    write(folder / name)
    return folder / name


ONLY_OPACITY = np.dstack([0 * BLACK_GRAINS] * 3 + [255 - BLACK_GRAINS])
COLORMAP = np.uint16([[65535] + [0] * 255] * 3)
WRITERS = {
    "gray.png": pillow(BLACK_GRAINS),
    "bits.png": pillow(~GRAINS),
    "deep.png": pillow(np.uint16(1000 * ~GRAINS)),
    "rgb.bmp": pillow(BLACK_GRAINS, "RGB"),
    "lossy.jpg": pillow(BLACK_GRAINS, quality=70),
    "palette.gif": palette([255] * 3 + [0] * 3),
    "clear_index.png": palette([0] * 6, transparency=0),
    "clear_gray.png": pillow(np.uint8(9 * ~GRAINS), transparency=9),
    "opacity.png": pillow(ONLY_OPACITY),
    "gray_opacity.png": pillow(ONLY_OPACITY, "LA"),
    "opacity.tif": tiff(ONLY_OPACITY),
    "palette.tif": tiff(np.uint8(GRAINS), photometric="palette", colormap=COLORMAP),
    "cmyk.tif": pillow(BLACK_GRAINS, "CMYK"),
    "fax.tif": pillow(~GRAINS, compression="group4"),
    "lzw.tif": pillow(BLACK_GRAINS, compression="tiff_lzw"),
    "tiled_big.tif": tiff(BLACK_GRAINS, tile=(16, 16), bigtiff=True),
    "planes.tif": tiff(np.array([BLACK_GRAINS] * 3), photometric="rgb", planarconfig="separate"),
    "thumbnail.tif": pages(BLACK_GRAINS[::2, ::2], subfiletype=1),
    "white_bits.tif": tiff(GRAINS, photometric="miniswhite"),
    "white_8.tif": tiff(255 - BLACK_GRAINS, photometric="miniswhite", compression="zlib"),
    "white_16.tif": tiff(np.uint16(65535 * GRAINS), photometric="miniswhite"),
    "white_16_big_endian.tif": tiff(
        np.uint16(65535 * GRAINS), photometric="miniswhite", byteorder=">"
    ),
    "deep_planes.tif": tiff(np.uint16([~GRAINS] * 3), photometric="rgb", planarconfig="separate"),
    "white_plane.tif": pillow(BLACK_GRAINS, tiffinfo={262: 0, 284: 2}),
    "white_float.tif": tiff(np.float32(GRAINS), photometric="miniswhite"),
    "big_endian.tif": tiff(np.uint16(300 * ~GRAINS), byteorder=">", compression="zlib"),
    "double.tif": tiff(1.0 * ~GRAINS),
    "long.tif": tiff(1 * ~GRAINS),
    "array.npy": lambda path: np.save(path, ~GRAINS),
}


@pytest.mark.parametrize("name", WRITERS)
def test_black_grains_are_black_in_every_kind_of_file(name, tmp_path):
    np.testing.assert_array_equal(solid_of(written(tmp_path, name, WRITERS[name])), GRAINS)


@pytest.mark.parametrize("kind", [">f4", ">i2", "i1", "u4"])
def test_wide_and_signed_numbers_keep_their_values(kind, tmp_path):
    value = 3_000_000_000 if kind == "u4" else -3
    tifffile.imwrite(tmp_path / "a.tif", (value * GRAINS).astype(kind), compression="zlib")
    np.testing.assert_array_equal(solid_of(tmp_path / "a.tif", solid=value), GRAINS)


@pytest.mark.parametrize(
    "colors", [[(0, 0, 255), (255, 0, 0)], [(255, 255, 255, 0), (255, 255, 255, 255)]]
)
def test_two_colors_that_are_equally_bright_on_white(colors, tmp_path):
    Image.fromarray(np.uint8(colors)[GRAINS * 1]).save(tmp_path / "a.png")
    np.testing.assert_array_equal(solid_of(tmp_path / "a.png", solid=255), GRAINS)


# What is stored, by the TIFF standard's table of where the first row and column are shown
STORED = {
    2: BLACK_GRAINS[:, ::-1],
    3: BLACK_GRAINS[::-1, ::-1],
    4: BLACK_GRAINS[::-1],
    5: BLACK_GRAINS.T,
    6: BLACK_GRAINS[:, ::-1].T,
    7: BLACK_GRAINS[::-1, ::-1].T,
    8: BLACK_GRAINS[::-1].T,
}


@pytest.mark.parametrize("orientation", STORED)
@pytest.mark.parametrize("kind", ["u1", "f4"])
def test_a_tiff_is_turned_upright(orientation, kind, tmp_path):
    tags = [(ORIENTATION, "H", 1, orientation, True)]
    tifffile.imwrite(tmp_path / "a.tif", STORED[orientation].astype(kind), extratags=tags)
    np.testing.assert_array_equal(solid_of(tmp_path / "a.tif"), GRAINS)


@pytest.mark.parametrize("name", ["a.png", "a.jpg", "a.tif"])
def test_a_turned_picture_whose_pixels_are_not_square(name, tmp_path):
    (exif := Image.Exif())[ORIENTATION] = 6
    options = {"exif": exif, "dpi": (150, 300), "compression": "tiff_lzw"}
    Image.fromarray(STORED[6]).save(tmp_path / name, **options)
    with pytest.warns(fs.DataWarning, match="2 times as tall"):
        np.testing.assert_array_equal(solid_of(tmp_path / name), GRAINS)


SLICES = np.array([np.roll(BLACK_GRAINS, 5 * k, axis=1) for k in range(5)])
FRAMES = {"save_all": True, "append_images": [Image.fromarray(SLICES[1])]}
STACKS = {
    "pages.tif": pages(*SLICES[1:]),
    "floats.tif": tiff(np.float32(SLICES)),
    "one_page.tif": tiff(SLICES, truncate=True),
    "imagej.tif": tiff(SLICES, imagej=True, truncate=True),
    "bands.tif": tiff(SLICES, photometric="minisblack", planarconfig="separate"),
    "as_colors.tif": tiff(SLICES[:3], photometric="rgb", planarconfig="separate"),
    "volume.tif": tiff(SLICES, volumetric=True, tile=(16, 16)),
    "frames.gif": pillow(BLACK_GRAINS, **FRAMES),
    "frames.png": pillow(BLACK_GRAINS, **FRAMES),
}


@pytest.mark.parametrize("name", STACKS)
def test_a_stack_is_refused(name, tmp_path):
    with pytest.raises(ValueError, match="stack of several images"):
        solid_of(written(tmp_path, name, STACKS[name]))


@pytest.mark.parametrize(
    "name",
    ["gray.png", "rgb.bmp", "lossy.jpg", "lzw.tif", "tiled_big.tif", "double.tif", "pages.tif"],
)
def test_a_file_that_is_cut_short_is_refused(name, tmp_path):
    path = written(tmp_path, name, (WRITERS | STACKS)[name])
    content = path.read_bytes()
    path.write_bytes(content[: len(content) // (4 if name == "pages.tif" else 2)])
    with pytest.raises(ValueError, match=f"cannot read {name}: it is damaged"):
        solid_of(path)


def test_a_tiff_with_fewer_rows_than_it_claims_is_refused(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", BLACK_GRAINS, rowsperstrip=8)
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+b") as file:
        file.pages[0].tags["ImageLength"].overwrite(40)
    with pytest.raises(ValueError, match="pixels are missing"):
        solid_of(tmp_path / "a.tif")


def test_an_oversized_picture_is_refused_by_its_header(tmp_path):
    Image.fromarray(BLACK_GRAINS).save(buffer := io.BytesIO(), "PNG")
    content = bytearray(buffer.getvalue())
    content[16:24] = struct.pack(">II", 50_000, 50_000)
    content[29:33] = struct.pack(">I", zlib.crc32(content[12:29]))
    (tmp_path / "a.png").write_bytes(content)
    with pytest.raises(ValueError, match="2,500,000,000 numbers"):
        solid_of(tmp_path / "a.png")


@pytest.mark.parametrize(("dark", "light"), [(0, 255), (40, 200), (0, 1), (1000, 30_000)])
def test_a_gray_mask_is_divided_halfway_between_its_phases(dark, light):
    gray, middle = dark + (light - dark) * SMOOTH, (dark + light) / 2
    pores = fs.read_pores(gray, solid=0)
    assert (pores.attrs["threshold"], pores.attrs["solid_value"]) == (middle, dark)
    assert f"all up to the threshold {middle:g} is solid" in str(pores)
    assert pores.porosity == pytest.approx(1 - 3 * np.pi * 6.3**2 / gray.size, abs=1e-3)
    with pytest.warns(fs.DataWarning, match="all above the threshold"):
        inverse = fs.read_pores(dark + light - gray)
    assert inverse.porosity == pytest.approx(pores.porosity)


def test_a_blurred_mask_keeps_its_grains():
    np.testing.assert_array_equal(
        solid_of(255 * special.ndtr((DISTANCE - 6.2) / 1.5)), DISTANCE < 6.2
    )


def test_a_small_third_phase_is_warned_of():
    gray = 255 * SMOOTH
    gray[24:, :8] = 180
    with pytest.warns(fs.DataWarning, match="third phase"):
        np.testing.assert_array_equal(solid_of(gray), GRAINS)


def test_a_given_threshold_moves_the_walls():
    ramp = np.clip(DISTANCE, 3, 8)
    for radius in (4.5, 6.5):
        pores = fs.read_pores(ramp, solid=0, threshold=radius)
        assert pores.attrs["threshold"] == radius
        assert pores.porosity == pytest.approx(1 - 3 * np.pi * radius**2 / ramp.size, abs=3e-3)
    with pytest.raises(ValueError, match="between 3 and 8"):
        fs.read_pores(ramp, solid=0, threshold=0.5)
    with pytest.raises(ValueError, match="may mean black or white"):
        fs.read_pores(255 * SMOOTH, solid=1)


def test_noise_is_read_through_until_it_makes_grains():
    noise = np.random.default_rng(0).normal(size=GRAINS.shape)
    np.testing.assert_array_equal(solid_of(60 + 120 * ~GRAINS + 10 * noise), GRAINS)
    with pytest.warns(fs.DataWarning) as seen:
        solid_of(60 + 120 * ~GRAINS + 27 * noise)
    assert "lone solid pixels" in str(seen[-1].message)


def test_a_picture_without_two_phases_is_refused():
    clouds = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(90, 120)), 3)
    three_phases = np.repeat([0, 128, 255], 30)[:, None] * np.ones(40)
    portrait = cbook.get_sample_data("grace_hopper.jpg", asfileobj=False)
    for gray in (clouds, np.exp(clouds / clouds.std()), X + Y, three_phases, portrait):
        with pytest.raises(ValueError, match=r"do not fall into two phases|has three phases"):
            solid_of(gray)


def test_a_crop_is_in_lengths_from_the_lower_left_corner():
    framed = np.pad(1.0 * BLACK_GRAINS, ((3, 6), (4, 1)), constant_values=np.nan)
    pores = fs.read_pores(framed, solid=0, pixel_size=0.1, crop=(0.42, 5.2, 0.6, 3.75))
    np.testing.assert_array_equal(pores.solidity[::-1] > 0, GRAINS)
    assert pores.size == pytest.approx((4.8, 3.2))
    assert pores.attrs["crop"] == pytest.approx((0.4, 5.2, 0.6, 3.8))
    np.testing.assert_array_equal(solid_of(BLACK_GRAINS, crop=(-5, 20, 8, 99)), GRAINS[:24, :20])
    with pytest.raises(ValueError, match=r"leaves nothing .* \(0, 48, 0, 32\)"):
        solid_of(BLACK_GRAINS, crop=(50, 60, 0, 9))


PLACED = [(33550, "d", 3, (1, 1, 0), True), (33922, "d", 6, (0,) * 6, True)]
PICTURES = {
    "gray.png": WRITERS["gray.png"],
    "labels.tif": tiff(1 + GRAINS),
    "smooth.tif": tiff(np.uint8(255 * SMOOTH)),
    "smooth_floats.tif": tiff(np.float32(SMOOTH)),
    "stack.tif": STACKS["pages.tif"],
}
MAPS = {
    "placed.tif": tiff(BLACK_GRAINS, extratags=PLACED),
    "two_facies.tif": tiff(np.where(GRAINS, 1e-6, 1e-4)),
    "three_facies.tif": tiff(np.uint8([1, 10, 100])[X % 3]),
    "integers.tif": tiff(np.uint16(1 + 50 * DISTANCE)),
    "array.npy": WRITERS["array.npy"],
    "table.csv": lambda path: path.write_text("BMI,x,y\n1,2,3\n"),
}


@pytest.mark.parametrize("name", PICTURES | MAPS)
def test_a_picture_is_told_from_a_map(name, tmp_path):
    assert is_pore_picture(written(tmp_path, name, (PICTURES | MAPS)[name])) is (name in PICTURES)


@pytest.mark.parametrize("colors", [[0, 0, 0, 255, 255, 255], [255, 255, 255, 0, 0, 0]])
def test_a_bitmap_with_a_byte_for_each_of_two_colors(colors, tmp_path):
    palette(colors)(path := tmp_path / "pores.bmp")
    np.testing.assert_array_equal(solid_of(path, solid=colors[-1]), GRAINS)


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_deep_colors_of_a_png_keep_their_values(tmp_path):
    shape = {"count": 3, "height": 32, "width": 48, "dtype": "uint16"}
    with rasterio.open(path := tmp_path / "pores.png", "w", driver="PNG", **shape) as picture:
        picture.write(np.uint16([20_000 + 30_000 * SMOOTH] * 3))
    np.testing.assert_array_equal(solid_of(path, solid=20_000), GRAINS)


def test_blends_of_red_and_blue_are_not_told_apart_by_their_rounding():
    colors = np.uint8(np.dstack([255 * SMOOTH, 0 * SMOOTH, 255 - 255 * SMOOTH]))
    np.testing.assert_array_equal(solid_of(colors), GRAINS)


@pytest.mark.parametrize("noise", [0, 1.5])
def test_a_bright_mark_does_not_make_one_phase_of_grains_and_pores(noise):
    gray = np.kron(50 - 30 * GRAINS, np.ones((2, 2)))
    gray += noise * np.random.default_rng(0).normal(size=gray.shape)
    gray[58:61, 4:30] = 255
    with pytest.raises(ValueError, match=r"three phases, at (19|20).*, (49|50).* and 255"):
        fs.read_pores(gray, solid=0)
    np.testing.assert_array_equal(solid_of(gray, threshold=35)[::2, ::2], GRAINS)


def test_three_gray_slices_are_no_colors(tmp_path):
    slices = np.array([np.roll(SMOOTH, shift, axis=0) for shift in range(3)])
    settings = {"photometric": "rgb", "planarconfig": "separate"}
    tifffile.imwrite(path := tmp_path / "stack.tif", np.uint8(255 * slices), **settings)
    for stack in (path, np.moveaxis(slices > 0.5, 0, 2)):
        with pytest.raises(ValueError, match="is a stack"):
            fs.read_pores(stack, solid=0)
