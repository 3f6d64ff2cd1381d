import gzip

import numpy as np
import pytest
import xarray as xr
from support import shared

import flowstretch as fs

MAP = np.exp(np.add.outer(np.sin(np.arange(4.0)), np.cos(np.arange(6.0)))).round(4)
LIST = "\n".join(map(str, MAP.ravel())) + "\n"
PAIRS = "\n".join(f"{value} 0.2" for value in MAP.ravel())


def matrix(values, separator=" "):
    return "\n".join(separator.join(map(str, row)) for row in values)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        with (path := tmp_path / "map").open("wb") as file:
            if isinstance(content, np.ndarray):
                np.save(file, content)
            elif isinstance(content, str | bytes):
                file.write(content.encode() if isinstance(content, str) else content)
        if isinstance(content, xr.DataArray):
            content.to_netcdf(path)
        return fs.read_conductivity(path, **options)

    return read


@pytest.mark.parametrize(
    ("name", "options", "shape", "geometric_mean", "variance"),
    [
        ("spe10_m2_permx.geos", {"shape": (2, 220, 60), "layer": 0}, (220, 60), 37.2297, 12.17),
        ("spe10_m2_permx.geos", {"shape": (2, 220, 60), "layer": 1}, (220, 60), 34.0936, 12.43),
        ("spe10_m1_perm.inc", {"shape": (20, 100)}, (20, 100), 19.7153, 6.919),
        ("herten_transmissivity.gz", {"shape": (200, 320)}, (200, 320), 0.423789, 0.01832),
    ],
)
def test_real_files(name, options, shape, geometric_mean, variance):
    log = np.log(fs.read_conductivity(shared(f"data/{name}"), **options))
    assert log.shape == shape
    assert float(np.exp(log.mean())) == pytest.approx(geometric_mean, rel=1e-5)
    assert float(log.var()) == pytest.approx(variance, rel=1e-3)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (LIST, {"shape": (4, 6)}),
        ("1\n" * 24 + LIST, {"shape": (2, 4, 6), "layer": 1}),
        (matrix(MAP, ";").replace(".", ","), {}),
        (gzip.compress(matrix(MAP.T).encode(), mtime=0), {"shape": (4, 6)}),
        (MAP, {}),
        (np.stack([MAP, 2 * MAP]), {"layer": 0}),
        (f"a title\n1\nperm\n{LIST}", {"shape": (4, 6)}),
        (f"grid (6x4x1)\n2\nPerm\nporosity\n{PAIRS}", {"variable": "perm"}),
        (f"title\n1 6 4 1 0.5 0.5 0.5 1 1 1\nk\n{LIST}", {}),
        (
            f"-- a/b\nSPECGRID\n6 1 4 1 F /\nPERMX -- mD\n{LIST}/\nPERMZ\n24*0.1 /",
            {"variable": "PERMX"},
        ),
        (xr.DataArray(MAP.T, dims=("X", "Y"), name="k"), {}),
    ],
)
def test_formats(read, content, options):
    result = read(content, spacing=(2, 0.5), **options)
    assert result.dims == ("y", "x")
    np.testing.assert_array_equal(result, MAP)
    assert (float(result.x.diff("x")[0]), float(result.y.diff("y")[0])) == (2, 0.5)


def test_a_table_of_positions_alone_is_refused(tmp_path):
    rows = "".join(f"{x},{y}\n" for y in range(1, 11) for x in range(1, 13))
    (path := tmp_path / "k.csv").write_text(f"x,y\n{rows}")
    with pytest.raises(ValueError, match="x, y and a value are needed"):
        fs.read_conductivity(path)


def test_eclipse_repeats(read):
    assert read("PERMX\n2*1.5 3 3*2D1/", shape=(2, 3)).values.tolist() == [[1.5, 1.5, 3], [20] * 3]


def test_a_swapped_shape_is_noticed(read):
    values = fs.random_conductivity((30, 11), log_variance=1, seed=0).values
    with pytest.warns(fs.DataWarning, match="swapped"):
        read(values.ravel(), shape=values.shape[::-1])


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        (LIST, {}, "24 values but no grid"),
        (LIST, {"shape": (5, 5)}, "25 cells"),
        (LIST, {"shape": (2, 3, 4), "layer": 2}, "from 0 to 1"),
        (f"t\n2\nperm\nporosity\n{PAIRS}", {"shape": (4, 6)}, "`variable`"),
        (f"PERMX\n{LIST}/\nMULTIPLY\nPERMX 2 /\n/", {"shape": (4, 6)}, "MULTIPLY"),
        (f"PERMX\n{LIST}", {"format": "eclipse"}, "cut short"),
        (np.array([{}]), {}, "[Oo]bject"),
    ],
)
def test_errors(read, content, options, words):
    with pytest.raises(ValueError, match=words):
        read(content, **options)
