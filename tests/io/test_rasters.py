"""Rasters as GDAL writes them: their missing cells, and their lengths on the ground."""

import gzip

import numpy as np
import pytest
import rasterio
import rasterio.shutil
from rasterio.crs import CRS
from rasterio.transform import Affine
from rasterio.windows import Window

import flowstretch as fs

VALUES = np.random.default_rng(0).uniform(1, 2, (32, 48)).astype("f4")
RADIUS, FLATTENING = 6378137, 1 / 298.257223563


def opened(path, crs="EPSG:32633", place=Affine(2, 0, 4e5, 0, -3, 5e6), **settings):  # noqa: B008
    settings = {"driver": "GTiff", "count": 1, "dtype": "float32"} | settings
    return rasterio.open(path, "w", height=32, width=48, crs=crs, transform=place, **settings)


def cell_of(path, **settings):
    found = fs.read_conductivity(path, **settings)
    return float(np.diff(found.x)[0]), float(np.diff(found.y)[0]), found.x.attrs.get("units")


@pytest.mark.parametrize("fill", [np.nan, -3.4028234e38, 7.25, None])
@pytest.mark.parametrize("compression", ["lerc", "lzw", "zstd"])
def test_missing_cells_stay_missing_in_any_compression(compression, fill, tmp_path):
    is_known = VALUES < 1.8
    with opened(path := tmp_path / "k.tif", compress=compression, nodata=fill) as raster:
        raster.write(np.where(is_known, VALUES, np.nan if fill is None else fill), 1)
    found = fs.read_conductivity(path).values[::-1]
    np.testing.assert_array_equal(found, np.where(is_known, VALUES, np.nan))


def test_tiles_that_were_never_written_are_missing(tmp_path):
    tiles = {"tiled": True, "blockxsize": 16, "blockysize": 16, "SPARSE_OK": True}
    with opened(path := tmp_path / "k.tif", nodata=-1, **tiles) as raster:
        raster.write(VALUES[:16], 1, window=Window(0, 0, 48, 16))
    found = fs.read_conductivity(path, log="ln").values[::-1]
    assert np.isnan(found[16:]).all()
    np.testing.assert_allclose(found[:16], np.exp(VALUES[:16]), rtol=1e-6)


@pytest.mark.parametrize("driver", ["GTiff", "AAIGrid"])
@pytest.mark.parametrize("latitude", [-35, 60])
def test_web_mercator_has_cells_of_their_true_size(latitude, driver, tmp_path):
    angle, squared = np.radians(latitude), FLATTENING * (2 - FLATTENING)
    middle = RADIUS * np.arcsinh(np.tan(angle))
    place = Affine(10, 0, 1e6, 0, -10, middle + 160)
    with opened(path := tmp_path / "k.map", "EPSG:3857", place, driver=driver) as raster:
        raster.write(VALUES, 1)
    bulge = 1 - squared * np.sin(angle) ** 2
    width = 10 * np.cos(angle) / np.sqrt(bulge)
    with pytest.warns(fs.DataWarning, match="their true size"):
        *sides, unit = cell_of(path)
    assert sides == pytest.approx([width, width * (1 - squared) / bulge], rel=1e-5)
    assert unit == "m"


def test_a_local_projection_keeps_its_own_lengths(tmp_path):
    with opened(path := tmp_path / "utm.tif") as raster:
        raster.write(VALUES, 1)
    assert cell_of(path) == (2, 3, "m")
    with opened(path, "EPSG:2263", Affine(2, 0, 1e6, 0, -3, 2e5)) as raster:
        raster.write(VALUES, 1)
    assert cell_of(path) == (2, 3, "ft")


def test_cells_that_are_distorted_unevenly_need_a_spacing(tmp_path):
    with opened(path := tmp_path / "k.tif", "EPSG:3857", Affine(2e4, 0, 0, 0, -2e4, 8e6)) as raster:
        raster.write(VALUES, 1)
    with pytest.raises(ValueError, match="distorts its cells unevenly"):
        fs.read_conductivity(path)
    assert cell_of(path, spacing=5) == (5, 5, "m")


def test_an_esri_raster_in_degrees_gives_no_flow(tmp_path):
    header = "ncols 3\nnrows 2\nxllcenter 10\nyllcenter 60\ncellsize 0.05\n"
    (path := tmp_path / "k.asc").write_text(header + "1.5 2 3\n4 5 6\n")
    with pytest.warns(fs.DataWarning, match="look like degrees"):
        fs.read_conductivity(path)
    path.with_suffix(".prj").write_text(CRS.from_epsg(4326).to_wkt())
    with pytest.raises(ValueError, match="in degrees"):
        fs.darcy_flow(fs.read_conductivity(path))


@pytest.mark.parametrize("form", ["netCDF", "capitals", "compressed", "aux", "world file"])
def test_a_projection_counts_in_every_form_that_gdal_writes(form, tmp_path):
    with opened(
        whole := tmp_path / "a.tif", "EPSG:3857", Affine(2, 0, 1e6, 0, -3, 8.4e6)
    ) as raster:
        raster.write(VALUES, 1)
    path = tmp_path / "k.map"
    if form in ("aux", "world file"):
        rasterio.shutil.copy(whole, path, driver="GTiff", profile="BASELINE")
    else:
        rasterio.shutil.copy(whole, path, driver=form if form == "netCDF" else "AAIGrid")
    if form == "world file":
        (tmp_path / "k.map.aux.xml").unlink()
        (tmp_path / "k.wld").write_text("2\n0\n0\n-3\n1000001\n8399998.5\n")
        (tmp_path / "k.prj").write_text(CRS.from_epsg(3857).to_wkt())
    if form == "capitals":
        (tmp_path / "k.prj").rename(tmp_path / "k.PRJ")
    if form == "compressed":
        (path := tmp_path / "k.map.gz").write_bytes(
            gzip.compress(path.with_suffix("").read_bytes())
        )
    with pytest.warns(fs.DataWarning, match="their true size"):
        assert cell_of(path)[:2] == pytest.approx(cell_of(whole)[:2], rel=1e-5)


def test_sidecars_that_change_the_values_are_not_passed_over(tmp_path):
    with opened(path := tmp_path / "k.tif", profile="GeoTIFF") as raster:
        raster.write(VALUES, 1)
        raster.scales = [1e-3]
    with pytest.raises(ValueError, match=r"Scale is in the \.aux\.xml"):
        fs.read_conductivity(path)
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False), opened(path) as raster:
        raster.write(VALUES, 1)
        raster.write_mask(VALUES < 1.8)
    with pytest.raises(ValueError, match=r"mask is in the \.msk"):
        fs.read_conductivity(path)
    with opened(path, nodata=-1) as raster:
        raster.write(VALUES, 1)
    band = "<PAMRasterBand band='1'><NoDataValue>-1.0E+00</NoDataValue></PAMRasterBand>"
    (tmp_path / "k.tif.aux.xml").write_text(f"<PAMDataset>{band}</PAMDataset>")
    np.testing.assert_array_equal(fs.read_conductivity(path)[::-1], VALUES)
