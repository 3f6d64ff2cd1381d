import bz2
import gzip
import lzma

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
    text = table(["A title", header, "# a remark"], [[0, -1, 0, 0], *ROWS[1:]], "\t")
    data = read(text.replace(".", ","))
    assert (int(data.u.count()), data.y.units, data.v.units) == (11, "mm", "m/s")


def test_columns_and_units_settle_what_a_file_leaves_open(read):
    text = table(["a b c d"], ROWS[:, ::-1])
    xr.testing.assert_equal(read(text, columns=["v", "u", "y", "x"]), FIELD)
    data = read(text, columns={"x": "d", "y": 2, "u": "b", "v": "a"}, units=("mm", "m/s"))
    xr.testing.assert_equal(data, FIELD)
    assert (data.x.units, data.v.units) == ("mm", "m/s")


def columns(*parts):
    return np.column_stack(np.broadcast_arrays(*parts))


PX, PY, U, V = ROWS.T
WITH_Z = columns(PX, PY, 0.1, U, V, 0)
DIALECTS = {
    "Dantec": table(
        [
            ">>*HEADER*<<", "GridSize:{Width=4, Height=3}", "TimeStamp:#1, 0.5 s", ">>*DATA*<<",
            "x\ty\tx (pix)[pix]\ty (pix)[pix]\tx (mm)[mm]\ty (mm)[mm]\tU pix[pix]\tV pix[pix]\t"
            "U[m/s]\tV[m/s]\tLength[m/s]\tStatus",
        ],
        columns(2 * PX, 4 * PY + 4, 32 * PX, 32 * PY, PX, PY, 9 * U, 9 * V, U, V, 1, 0),
        "\t",
    ),
    "Dantec, status in words": table(
        [">>*HEADER*<<", ">>*DATA*<<", '"X (m)[m]","Y (m)[m]","Status[-]","U[m/s]","V[m/s]"'],
        [[x, y, '"Valid"', u, v] for x, y, u, v in ROWS],
        ",",
    ),
    "PIVlab": table(
        [
            "PIVlab, ASCII chart output - 01-Jan-2025",
            "FRAME: 1, filenames: A: a.png & B: b.png, conversion factor xy (px -> m): 0.5",
            "x [m] y [m] u [m/s] v [m/s] Vector type [-] simple shear [1/s]",
        ],
        columns(PX, PY, U, V, 1, 7),
    ),
    "DaVis 10": table(['"x [mm]";"y [mm]";"Velocity u [m/s]";"Velocity v [m/s]"'], ROWS, ";"),
    "DaVis 10, one line": table(
        ['#DaVis 10.x 2C vector field 4 3 4 "x [mm]";"y [mm]";"Vx [m/s]";"Vy [m/s]"'], ROWS, ";"
    ),
    "a remark below the names": table(["# x y u v", "# exported on 3 May"]),
    "Tecplot, bare names": table(["variables = x, y, vx, vy", "zone i=4, j=3, f=point"]),
    "Tecplot, a name a line": table(['VARIABLES = "X"', '"Y"', '"U"', '"V"', 'ZONE T="a"', " I=4"]),
    "Tecplot, elements": table(['VARIABLES="X","Y","U","V"', "ZONE N=12, E=2, F=FEPOINT"])
    + "1 2 6 5\n2 3 7 6\n",
    "COMSOL": table(
        ["% Length unit:   mm", "% x      y      spf.U (m/s) @ t=1 u (m/s) @ t=1 v (m/s) @ t=1"],
        columns(PX, PY, 3, U, V),
    ),
    "COMSOL, descriptions": table(
        ["% X,Y,Velocity field, x component (m/s),Velocity field, y component (m/s)"],
        ROWS,
        ",",
    ),
    "COMSOL, descriptions and blanks": table(
        ["% X  Y  Darcy's velocity field, x-component (m/s) Velocity field, y-component (m/s)"]
    ),
    "ParaView, two planes": table(
        ['"U:0","U:1","U:2","p","Points:0","Points:1","Points:2"'],
        np.vstack([columns(U, V, 0, 1, PX, PY, z) for z in (0, 0.1)]),
        ",",
    ),
    "OpenFOAM, a slice along z": table(["# x y z U_x U_y U_z"], columns(PX, 2, PY, U, 0, V)),
    "a magnitude, indices and text": table(
        [",i,j,x,y,U,Ux,Uy,run"],
        [[k, k % 4, k // 4, x, y, 5, u, v, "a b"] for k, (x, y, u, v) in enumerate(ROWS)],
        ",",
    ),
    "units in a second row": table(["x y u v", "mm mm m/s m/s"]),
}  # fmt: skip


@pytest.mark.parametrize("writer", DIALECTS)
def test_each_writer(read, writer):
    xr.testing.assert_equal(read(DIALECTS[writer]), FIELD)


SEVERAL = {
    "zones": table(['VARIABLES="X","Y","U","V"', "ZONE I=4, J=3"], ROWS * [1, 1, 2, 2])
    + table(["ZONE I=4, J=3"]),
    "times": table(
        ["% x  y  u (m/s) @ t=0  v (m/s) @ t=0  u (m/s) @ t=1  v (m/s) @ t=1"],
        columns(PX, PY, V, U, U, V),
    ),
    "planes along time": table(
        ["t x y u v"], np.vstack([columns(0, PX, PY, V, 2 * U), columns(1, PX, PY, U, V)])
    ),
    "planes": table(["x y z u v w"], np.vstack([WITH_Z, WITH_Z * [1, 1, 0, 2, 2, 0]])),
}


@pytest.mark.parametrize("kind", SEVERAL)
def test_one_of_several_frames_has_to_be_chosen(read, kind):
    with pytest.raises(ValueError, match=f"2 {kind}.*`frame`"):
        read(SEVERAL[kind])
    xr.testing.assert_equal(read(SEVERAL[kind], frame=1), FIELD)


@pytest.mark.parametrize("fill", ["-9999", "9.99e9", "1e36", "NaN", "-999.9", "", "#N/A"])
def test_fill_values(read, fill):
    data = read(table(["x,y,u,v"], [[0, -1, fill, fill], *ROWS[1:]], ","))
    xr.testing.assert_equal(data, FIELD.where((FIELD.x > 0) | (FIELD.y > -1)))


@pytest.mark.parametrize("seed", range(40))
def test_random_grids_with_rounding_and_points_left_out(read, seed):
    rng = np.random.default_rng(seed)
    shape, steps = rng.integers(9, 20, 2), 10 ** rng.uniform(-3, 2) * rng.uniform(0.5, 2, 2)
    y, x = (
        step * (np.arange(n) + rng.uniform(-20, 20)) for n, step in zip(shape, steps, strict=True)
    )
    field, kept = rng.normal(size=(2, *shape)), rng.random(shape) < 0.8
    kept[:, 4], kept[0, 0], kept[-1, -1] = False, True, True
    places = np.array(np.meshgrid(x, y)) * (
        1 + rng.choice([0, 1e-6]) * rng.normal(size=(2, *shape))
    )
    rows = rng.permutation(np.vstack([places[:, kept], field[:, kept]]).T)
    digits = rng.integers(5, 10)
    data = read(table(["x y u v"], [[f"{each:.{digits}g}" for each in row] for row in rows]))
    np.testing.assert_allclose([data.u, data.v], np.where(kept, field, np.nan), rtol=1e-4)
    np.testing.assert_allclose(data.x, x, atol=0.01 * steps[1])


def test_a_hexagonal_lattice_is_not_a_grid_with_gaps(read):
    j, i = np.indices((10, 10)).reshape(2, -1)
    assert read(table(["x y u v"], columns(i + j % 2 / 2, 0.866 * j, 1, 2))).sizes == {"point": 100}


def test_a_flag_can_be_ignored_and_a_component_flipped(read):
    text = table(["x y u v flag"], columns(PX, PY, U, -V, 65572))
    with pytest.raises(ValueError, match="'flags': None"):
        read(text)
    xr.testing.assert_equal(read(text, columns={"flags": None}, flip="v"), FIELD)


@pytest.mark.parametrize(
    "header",
    ["x_mm,y_mm,u_m_per_s,v_m_per_s", "x/mm,y/mm,u/(m/s),v/(m/s)", "x,y,u,v\nmm,mm,m/s,m/s"],
)
def test_ways_to_write_units(read, header):
    data = read(table([header], ROWS, ","), spacing=(0.5, 0.25))
    assert (data.x.units, data.v.units) == ("mm", "m/s")


@pytest.mark.parametrize(("name", "words"), [("mask", "taken to be 0"), ("good", "is ignored")])
def test_a_flag_that_could_mean_either_gets_a_warning(read, name, words):
    text = table([f"x y u v {name}"], columns(PX, PY, U, V, PX > 0))
    with pytest.warns(fs.DataWarning, match=words):
        read(text)
    xr.testing.assert_equal(read(text, columns="x,y,u,v,Valid"), FIELD.where(FIELD.x > 0))


def test_a_file_that_lacks_promised_rows_gets_a_warning(read):
    with pytest.warns(fs.DataWarning, match="promises 12 rows"):
        read(table(["VARIABLES=x,y,u,v", "ZONE I=4, J=3"], ROWS[:8]))


@pytest.mark.parametrize("compress", [bytes, gzip.compress, bz2.compress, lzma.compress])
def test_text_beyond_the_limit_is_refused(read, monkeypatch, compress):
    content = compress(table(["x y u v", *[""] * 5000]).encode())
    xr.testing.assert_equal(read(content), FIELD)
    monkeypatch.setattr("flowstretch.io.limits.MOST_BYTES", 4000)
    with pytest.raises(ValueError, match="unpacks to over"):
        read(content)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "no rows"),
        (b"\x89PNG\x01\x00v\x00{", "binary"),
        (table(["x y u v"])[:-9], "line 13 has 3 fields"),
        (table(["x y u v"]).replace("0.5 -1.0", "0.5 oops"), "line 3, column 2"),
        (table(["x y u v"]).replace("\n0.0", "\nabout 0.0", 1), "line 2"),
        (table(["a b c d"]), "columns"),
        (table(["x y u v"], [*ROWS, *ROWS * [1, 1, 2, 2]]), "repeat a position"),
        (table([], np.c_[ROWS, np.arange(12) % 2]), "looks like a flag"),
        (table([], WITH_Z), "may be a position"),
        (table([], columns(2 * PX, 4 * PY, PX, PY, U, V)), "may be a position"),
        (table([], columns(np.arange(12), PX, PY, U, V)), "counts the rows"),
        (table(["x y u v U V"], WITH_Z), "both 'u' and 'U'"),
        (table(["VARIABLES=x,y,u,v", "ZONE DATAPACKING=BLOCK"]), "lacks VARIABLES or a zone"),
    ],
)
def test_errors_name_the_file_and_the_cause(read, content, words):
    with pytest.raises(ValueError, match=f"field.dat.*{words}"):
        read(content)
