import gzip

import numpy as np
import pytest
import xarray as xr
from support import shared

import flowstretch as fs

X, Y = np.arange(4) * 0.5, np.arange(3) * 0.25 - 1
FIELD = xr.Dataset(
    {
        name: (("y", "x"), np.random.default_rng(ord(name)).normal(size=(3, 4)).round(4))
        for name in "uv"
    },
    {"x": X, "y": Y},
)
ROWS = FIELD.to_dataframe().reset_index()[["x", "y", "u", "v"]].to_numpy()


def table(header, rows=ROWS, separator=" "):
    return "\n".join([*header, *(separator.join(map(str, row)) for row in rows)]) + "\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "field.dat"
        if isinstance(content, xr.Dataset):
            content.to_netcdf(path)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return fs.read_velocity(path, **options)

    return read


@pytest.mark.parametrize(
    ("name", "shape", "valid", "u", "v"),
    [
        ("insight_soapfilm.vec", (63, 63), 3616, 0.00301703, -0.00239613),
        ("davis8_decimal_comma.txt", (64, 64), 1566, -1.18524, -1.2943),
        ("openpiv_6col_pair0.txt", (63, 79), 2511, 0.875723, 2.61465),
        ("openpiv_noheader_exp1.txt", (22, 30), 660, -0.0928795, 5.13746),
        ("openfoam_plane.raw", (100, 100), 10_000, 0.0268574, -0.0155753),
        ("comsol_obstacles.dat", (21_651,), 21_651, 0.364155, 0.0142578),
    ],
)
def test_real_files(name, shape, valid, u, v):
    data = fs.read_velocity(shared(f"data/{name}"))
    assert (data.u.shape, int(data.u.count())) == (shape, valid)
    assert (float(data.u.mean()), float(data.v.mean())) == pytest.approx((u, v), rel=1e-5)


@pytest.mark.parametrize("seed", range(60))
def test_random_dialects(read, seed):
    rng = np.random.default_rng(seed)
    separator, order = rng.choice([" ", "\t", ";", ",", ", "]), rng.permutation(4)
    names = np.array(["x [µm]", "Y [µm]", "U (m/s)", "v (m/s)"])[order]
    header = [*["Run 7", ""][: rng.integers(3)], rng.choice(["", "# "]) + separator.join(names)]
    text = table(header, rng.permutation(ROWS)[:, order], separator)
    if "," not in separator and rng.random() < 0.5:
        text = text.replace(".", ",")
    text = text.replace("\n", rng.choice(["\n", "\r\n", "\r", "\n\n"]))
    content = text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]))
    data = read(gzip.compress(content) if rng.random() < 0.3 else content)
    xr.testing.assert_equal(data, FIELD)
    assert (data.y.units, data.u.units) == ("µm", "m/s")


@pytest.mark.parametrize(
    ("header", "good", "bad"),
    [
        ('TITLE="a" VARIABLES="X mm", "Y mm", "U m/s", "V m/s", "CHC", ZONE I=4, F=POINT', 1, -1),
        ("# x y u v flags", 0, 2),
        ("x [m],y [m],u [m/s],v [m/s],Vector type [-]", 1, 0),
    ],
)
def test_flags(read, header, good, bad):
    data = read(table([header], np.c_[ROWS, [bad] + [good] * 11], ","))
    xr.testing.assert_equal(data, FIELD.where((FIELD.x > 0) | (FIELD.y > -1)))


def test_davis_writes_missing_vectors_as_zeros(read):
    header = '#DaVis 8.1.6 2D-vector 32 3 4 "position" "mm" "position" "mm" "velocity" "m/s"'
    data = read(table([header], [[0, -1, 0, 0], *ROWS[1:]], "\t").replace(".", ","))
    assert (int(data.u.count()), data.y.units, data.v.units) == (11, "mm", "m/s")


def test_columns_and_units_settle_what_a_file_leaves_open(read):
    text = table(["a b c d"], ROWS[:, ::-1])
    xr.testing.assert_equal(read(text, columns=["v", "u", "y", "x"]), FIELD)
    data = read(text, columns={"x": "d", "y": 2, "u": "b", "v": "a"}, units=("mm", "m/s"))
    xr.testing.assert_equal(data, FIELD)
    assert (data.x.units, data.v.units) == ("mm", "m/s")


@pytest.mark.parametrize(
    "saved",
    [
        FIELD.transpose().isel(y=slice(None, None, -1)),
        FIELD.rename(u="Ux", v="Uy", x="X", y="Y").expand_dims(time=[3.0]),
        FIELD.to_dataarray("component").to_dataset(name="field"),
    ],
)
def test_netcdf(read, saved):
    xr.testing.assert_equal(read(saved), FIELD)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "no rows"),
        (b"\x93NUMPY\x01\x00v\x00{", "binary"),
        (table(["x y u v"])[:-9], "line 13 has 3 fields"),
        (table(["x y u v"]).replace("0.5 -1.0", "0.5 oops"), "line 3, column 2"),
        (table(["x y u v"]).replace("\n0.0", "\nabout 0.0", 1), "line 2"),
        (table(["a b c d"]), "columns"),
        (table(["x y u v"], [*ROWS, *ROWS]), "repeat a position"),
        (table([], np.c_[ROWS, np.arange(12) % 2]), "looks like a flag"),
        (FIELD.expand_dims(time=[0, 1]), "select one plane"),
        (FIELD.drop_vars("x"), "spacing"),
    ],
)
def test_errors_name_the_file_and_the_cause(read, content, words):
    with pytest.raises(ValueError, match=f"field.dat.*{words}"):
        read(content)
