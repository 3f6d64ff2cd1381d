"""The many forms of valid MODFLOW files, files of other kinds, and damaged ones."""

import contextlib
import struct
import warnings

import numpy as np
import pytest
from modflow_models import Model

import flowstretch as fs

flopy = pytest.importorskip("flopy")
DELR, DELC = np.array([1.0, 2.0, 2.5, 4.0, 1.5]), np.array([3.0, 1.0, 2.0])
SPEED = 1 / (DELR.sum() - (DELR[0] + DELR[-1]) / 2)  # with K = 1, and heads that differ by 1


def uniform(layers=1, height=5.0):
    return Model(np.ones((layers, 3, 5)), DELR, DELC, height)


def assert_uniform(budget, grid=None, **choice):
    data = fs.read_modflow(budget, grid, **choice)
    np.testing.assert_allclose(data.u, SPEED, rtol=1e-6)
    np.testing.assert_allclose(data.x_face, [1, 3, 5.5, 9.5], rtol=1e-6)
    np.testing.assert_allclose(data.y_face, [0, 2, 3, 6], rtol=1e-6)


def fixed(unit, factor, format=""):
    return f"{unit:10d}{factor:>10}{format:20}{-1:10d}"


def with_grid(
    folder, delr="INTERNAL 1 (FREE)\n1 2 2.5 4 1.5", top="CONSTANT 5", bottom="CONSTANT 0"
):
    budget = uniform().save_2005(folder)
    lines = ["# Gr\xf6\xdfe", "1 3 5 1 4 2 NLAY NROW", "0", delr, "INTERNAL 1 (FREE) 0", "3 1 2"]
    lines += [top, bottom, "1.0 1 1.0 SS", ""]
    (folder / "model.dis").write_bytes("\r\n".join(lines).encode("latin-1"))
    return budget


def name_file(path, **units):
    lines = [f"{kind.rstrip('_')} {entry}" for kind, entry in units.items()]
    path.write_text("\n".join(["# a model", "LIST 2 model.lst", *lines]))


@pytest.mark.parametrize("real", ["f", "d", "MODFLOW 6"])
def test_the_precision_of_budgets_with_many_zeros(real, tmp_path):
    for rows, columns in np.random.default_rng(0).integers(4, 14, (12, 2)):
        made = Model(np.ones((3, rows, columns)), np.ones(columns), np.ones(rows), 1.0)
        made.flows[made.axis < 2] = 0
        budget = made.save_2005(tmp_path, real=real) if real in "fd" else made.save_6(tmp_path)
        np.testing.assert_allclose(fs.read_modflow(budget, layer=1).u, 1 / (columns - 1), rtol=1e-6)


@pytest.mark.parametrize("real", ["f", "d"])
def test_each_form_of_a_compact_record(real, tmp_path):
    forms = {
        2: struct.pack("<i", 0),
        3: np.ones(15, "<i4").tobytes() + np.zeros(15, real).tobytes(),
        4: np.zeros(15, real).tobytes(),
        5: struct.pack(f"<i16s2i2{real}", 2, b"IFACE".ljust(16), 1, 7, 0, 6),
    }
    with (budget := uniform().save_2005(tmp_path, real=real)).open("ab") as file:
        for method, data in forms.items():
            start = 1, 1, b"ET".rjust(16), 5, 3, -1, method, 1, 1, 1
            file.write(struct.pack(f"<2i16s4i3{real}", *start) + data)
    assert_uniform(budget)


def test_a_grid_file_of_version_2(tmp_path):
    assert_uniform(uniform().save_6(tmp_path, crs="EPSG:26916"))


@pytest.mark.parametrize("is_listed", [True, False])
@pytest.mark.parametrize(
    "delr",
    [
        fixed(11, "1.0", "(5F4.1)") + "\n 1.0 2.0 2.5 4.0 1.5",
        fixed(11, "0.5", "(3f3.0)") + "  DELR\n2.04.05.0 row 1\n8.03.0",
        fixed(11, "0", "(5F2.1)") + "\n1020254015",
        fixed(11, "", "(1P5E8.1)") + "\n 1.0E+00 2.0D+00   2.5+0    40.0 1.5E+00",
        fixed(11, "1", "(2X,2(F3.0,1X))") + "\nab1.0|2.0|\n2.5|4.0|\n1.5",
        fixed(11, "1", "(10G10.3)") + "\n1.0,2.0,2.5,4.0,1.5",
        fixed(11, "1", "(FREE)") + "\n1 2\n2.5, 4 1.5",
        "internal 1.0D0 '(1X, 5F4.0)' DELR\nx 1.0 2.0 2.5 4.0 1.5",
        "EXTERNAL 11 1 (FREE) 0\n1 2 2.5 4 1.5",
    ],
)
def test_arrays_in_fortran_formats(delr, is_listed, tmp_path):
    top = "         05.0000e+00(10e12.4)                   -1     TOP of Model"
    budget = with_grid(tmp_path, delr, top, fixed(11, "1", "(5F4.0)") + "\n" * 3)
    if is_listed:
        name_file(tmp_path / "run.nam", DIS="11 model.dis")
    assert_uniform(budget)


@pytest.mark.parametrize("rows", ["5*5 7\n2*5 3*5.0 row 2\n5 5\n5 5 5", "5 " * 15])
def test_rows_in_free_format(rows, tmp_path):
    assert_uniform(with_grid(tmp_path, top=f"INTERNAL 1 (FREE) 0\n{rows}"))


def test_arrays_on_other_units_are_found_through_the_name_file(tmp_path):
    budget = with_grid(tmp_path, top=fixed(40, "2", "(5F2.0)"), bottom="EXTERNAL 40 1 (FREE) 0")
    (tmp_path / "Arrays").mkdir()
    (tmp_path / "Arrays/levels.txt").write_text(" 4 4 4 4 4\n" * 3 + "5*3\n" * 3)
    with pytest.raises(ValueError, match=r"unit 40.*name file"):
        fs.read_modflow(budget)
    name_file(tmp_path / "model.nam", DIS="11 MODEL.DIS", DATA=r"40 arrays\Levels.txt")
    assert_uniform(budget)
    (tmp_path / "Arrays/levels.txt").write_text(" 4 4 4 4 4\n" * 2 + " 4 4")
    with pytest.raises(ValueError, match=r"levels\.txt' ends early"):
        fs.read_modflow(budget)
    (tmp_path / "Arrays/levels.txt").unlink()
    with pytest.raises(ValueError, match="which is not there"):
        fs.read_modflow(budget)


@pytest.mark.parametrize("markers", [False, True])
@pytest.mark.parametrize("real", ["f", "d"])
def test_binary_arrays(real, markers, tmp_path):
    header = struct.pack(f"<2i2{real}16s3i", 1, 1, 1, 1, b"HEAD".rjust(16), 5, 3, 1)
    with (tmp_path / "levels.bin").open("wb") as file:
        for record in (header, np.full(15, 7, real), header, np.full(15, 2, real)):
            mark = struct.pack("<i", len(bytes(record))) * markers
            file.write(mark + bytes(record) + mark)
    name_file(tmp_path / "model.nam", DIS="11 model.dis", **{"DATA(BINARY)": "40 levels.bin"})
    assert_uniform(with_grid(tmp_path, top=fixed(-40, "1"), bottom="EXTERNAL 40 1 (BINARY) 0"))


@pytest.mark.parametrize("is_free", [True, False])
@pytest.mark.parametrize("place", ["internal", "external", "binary"])
def test_grids_that_flopy_writes(place, is_free, tmp_path):
    budget = uniform(2).save_2005(tmp_path)
    # The layers are 5 thick and slope, and a confining bed lies between them.
    top = 20 + np.arange(15.0).reshape(3, 5)
    with warnings.catch_warnings(action="ignore"):
        folder = None if place == "internal" else "arrays"
        made = flopy.modflow.Modflow("model", model_ws=tmp_path, external_path=folder)
        made.array_free_format = is_free
        levels = {"top": top, "botm": [top - 5, top - 8, top - 13], "laycbd": [1, 0]}
        dis = flopy.modflow.ModflowDis(made, 2, 3, 5, nper=2, delr=DELR, delc=DELC, **levels)
        dis.top.format.binary = place == "binary"
        made.write_input()
    assert_uniform(budget, layer=1)


def test_a_budget_takes_the_grid_of_its_own_version_and_name(tmp_path):
    uniform(height=50.0).save_6(tmp_path)
    budget = uniform().save_2005(tmp_path)
    (tmp_path / "model.old.dis").write_text("")
    assert_uniform(budget)
    assert_uniform(budget.rename(tmp_path / "model_flows.cbc"))
    uniform(height=50.0).save_2005(tmp_path)
    (tmp_path / "other.dis.grb").write_text("")
    assert_uniform(uniform().save_6(tmp_path).rename(tmp_path / "flows.bud"))  # it states "MODEL"


def test_the_name_file_says_which_grid_is_the_budgets(tmp_path):
    for name in ("in", "out"):
        (tmp_path / name).mkdir()
    uniform(height=50.0).save_2005(tmp_path / "out")
    budget = uniform().save_2005(tmp_path / "in").replace(tmp_path / "out/model.cbc")
    grid = (tmp_path / "in/model.dis").rename(tmp_path / "in/mesh.txt")
    output = {"DATA(BINARY)": "53 out/model.cbc REPLACE"}
    name_file(tmp_path / "a.nam", DIS="11 in/mesh.txt", **output)
    assert_uniform(budget)
    name_file(tmp_path / "b.nam", DIS="11 out/model.dis", **output)
    with pytest.raises(ValueError, match="2 different grids"):
        fs.read_modflow(budget)
    assert_uniform(budget, grid)
    (tmp_path / "b.nam").unlink()
    grid.unlink()
    with pytest.raises(ValueError, match=r"grid file is 'mesh\.txt'"):
        fs.read_modflow(budget)


def test_a_simulation_says_which_grid_is_the_budgets(tmp_path):
    uniform(height=50.0).save_6(tmp_path)
    (own := tmp_path / "own").mkdir()
    budget = uniform().save_6(own).replace(tmp_path / "model.cbc")
    (tmp_path / "mfsim.nam").write_text("BEGIN models\n gwf6 a.nam a\nEND models")
    (tmp_path / "a.nam").write_text("BEGIN packages\n DIS6 own/model.dis\n OC6 a.oc\nEND packages")
    (tmp_path / "a.oc").write_text("BEGIN options\n BUDGET FILEOUT model.cbc\nEND options")
    assert_uniform(budget)
    (own / "model.dis.grb").rename(tmp_path / "mesh.bin")
    (own / "model.dis").write_text("BEGIN options\n GRB6 FILEOUT mesh.bin\nEND options")
    assert_uniform(budget)


def test_the_only_grid_is_taken_with_a_warning_unless_it_is_another_models(tmp_path):
    budget = uniform().save_2005(tmp_path).rename(tmp_path / "flows.cbc")
    with pytest.warns(fs.DataWarning, match="nothing says"):
        assert_uniform(budget)
    uniform(height=50.0).save_2005(tmp_path)
    with pytest.raises(ValueError, match=r"that of 'model\.cbc'"):
        fs.read_modflow(budget)


@pytest.mark.parametrize("term", ["DRN-TO-MVR", "WEL-TO-MVR", "GHB-TO-MVR", "FLOW-JA-FACE"])
def test_movers_and_exchanges_on_the_rim(term, tmp_path):
    assert_uniform(uniform().save_6(tmp_path, outlet=term))


@pytest.mark.parametrize(
    ("name", "term"), [("RIV-TO-MVR", "rivers"), ("FLOW-JA-FACE", "exchanges")]
)
def test_movers_and_exchanges_inside_are_sources(name, term, tmp_path):
    rates = np.zeros((1, 3, 5))
    rates[0, 1, 2] = -0.5
    budget = Model(np.ones(rates.shape), DELR, DELC, 5.0, (name, rates)).save_6(tmp_path)
    with pytest.raises(ValueError, match=f"inside the plane.*{term}"):
        fs.read_modflow(budget)


def heads(real, name):
    return struct.pack(f"<2i2{real}16s3i", 1, 1, 1, 1, name, 5, 3, 1) + bytes(120)


OTHER_FILES = [
    (b"MODPATH_PATHLINE_FILE         7         2\n 1 0.0\nEND HEADER\n", "pathline file"),
    (b"MODPATH_PATHLINE_FILE 6 0\n 1 0.0\nEND HEADER\n", "pathline file"),
    (b"@ [ MODPATH Version 4.00 (V4, Release 3, 7-2003) (TREF= 0.0 ) ]\n", "pathline file"),
    (b"kper,kstp,imdl,iprp,irpt,ilay,icell\n1,1,1,1,1,1,1\n", "pathline file"),
    (b"MODPATH_ENDPOINT_FILE         7         2\n", "endpoint file"),
    (b"# A model\nlist 2 a.lst\ndis 11 a.dis\n", "name file"),
    (b"BEGIN options\nEND options\n\nBEGIN packages\n DIS6 a.dis\n", "name file"),
    (heads("f", b"HEAD".rjust(16)), "heads"),
    (heads("d", b"HEAD".ljust(16)), "heads"),
    (struct.pack("<i", 44) + heads("f", b"HEADU".rjust(16)), "heads"),
    (b"GRID DISV".ljust(49) + b"\n", "unstructured"),
    (b"GRID DISU".ljust(49) + b"\n", "unstructured"),
    (b"# USG\n121 1 601 0 1 4 2 0\n0\nCONSTANT 121\n", "unstructured"),
    (b"BEGIN options\nEND options\nBEGIN dimensions\n NLAY 1\n NCPL 9\n", "unstructured"),
    (b"BEGIN options\nEND options\nBEGIN dimensions\n NLAY 1\n NROW 9\n", "input to MODFLOW 6"),
]


@pytest.mark.parametrize(("content", "kind"), OTHER_FILES, ids=range(len(OTHER_FILES)))
def test_other_files_are_named_for_what_they_are(content, kind, tmp_path):
    budget = uniform().save_2005(tmp_path)
    (other := tmp_path / "other").write_bytes(content)
    for files in ([other], [budget, other]):
        with pytest.raises(ValueError, match=f"cannot read other: it is [^;]*{kind}"):
            fs.read_modflow(*files)


def test_a_grid_and_a_budget_in_each_others_place(tmp_path):
    budget = uniform().save_2005(tmp_path)
    with pytest.raises(ValueError, match="grid file; give the budget"):
        fs.read_modflow(tmp_path / "model.dis")
    with pytest.raises(ValueError, match="it is a MODFLOW budget file; `grid` is"):
        fs.read_modflow(budget, budget)


@pytest.mark.parametrize(
    ("term", "node", "kind"),
    [
        ("WELLS", 16, "conduit"),
        ("FLOW CLN FACE", 1, "conduit"),
        ("FLOW JA FACE", 1, "unstructured"),
        ("SOURCE-SINK MIX", 1, "transport"),
    ],
)
def test_other_budgets_are_named_for_what_they_are(term, node, kind, tmp_path):
    with (budget := uniform().save_2005(tmp_path)).open("ab") as file:
        start = 1, 1, term.rjust(16).encode(), 5, 3, -1, 2, 1, 1, 1
        file.write(struct.pack("<2i16s4i3f2if", *start, 1, node, -0.1))
    with pytest.raises(ValueError, match=f"cbc: .*{kind}"):
        fs.read_modflow(budget)


def test_a_negative_length_does_not_lead_back_to_its_own_record(tmp_path):
    with (budget := uniform().save_2005(tmp_path)).open("ab") as file:
        file.write(struct.pack("<2i16s4i3fi", 1, 1, b"WELLS".rjust(16), 5, 3, -1, 2, 1, 1, 1, -7))
    with pytest.raises(ValueError, match="damaged"):
        fs.read_modflow(budget)


@pytest.mark.filterwarnings("ignore::flowstretch.DataWarning")
@pytest.mark.parametrize("name", ["model.cbc", "model.dis", "model.dis.grb"])
def test_a_cut_file_is_refused(name, tmp_path):
    budget = with_grid(tmp_path) if name == "model.dis" else uniform().save_6(tmp_path)
    content = (tmp_path / name).read_bytes().rstrip(b"\r\n")
    for length in range(0, len(content), 1 + len(content) // 150):
        (tmp_path / name).write_bytes(content[:length])
        # A budget that is cut between two records lacks a term, and need not be wrong.
        with contextlib.suppress(ValueError):
            assert_uniform(budget)
            assert name == "model.cbc"
