"""What a file is taken for, in Python and in the command."""

import numpy as np
import pytest
import xarray as xr
from PIL import Image
from support import ROOT, run_command

import flowstretch as fs

VALUES = np.random.default_rng(0).uniform(1, 2, (12, 15))
GRID = "1 8 12 1 4 2\n0\n"


def test_read_gives_each_kind_of_file_to_its_reader(tmp_path):
    xr.testing.assert_identical(
        fs.read(path := ROOT / "data/aquifer/k.asc", crop=(0, 50, 0, 20)),
        fs.read_conductivity(path, crop=(0, 50, 0, 20)),
    )
    np.savez(path := tmp_path / "field.npz", u=VALUES, v=0 * VALUES)
    xr.testing.assert_identical(fs.read(path, spacing=2), fs.read_velocity(path, spacing=2))
    picture = np.full((20, 30), 255, np.uint8)
    picture[6:12, 10:20] = 0
    Image.fromarray(picture).save(path := tmp_path / "grain.png")
    assert fs.read(path, solid=0).porosity == pytest.approx(0.9, abs=0.005)


def test_two_files_are_u_and_v_by_their_names_and_one_of_them_needs_its_kind(tmp_path):
    np.save(u := tmp_path / "u.npy", VALUES)
    np.save(v := tmp_path / "v.npy", 0 * VALUES)
    np.testing.assert_array_equal(fs.read([v, u], spacing=1).u, VALUES)
    with pytest.raises(ValueError, match="kind='conductivity'"):
        fs.read(u)
    np.testing.assert_array_equal(fs.read(u, kind="conductivity"), VALUES)
    assert "--darcy" in run_command("inspect", u).output


def test_an_option_of_another_kind_is_named():
    with pytest.raises(TypeError, match="conductivity map, which has no option 'porosity'"):
        fs.read(ROOT / "data/aquifer/k.asc", porosity=0.3)


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("MODPATH_PATHLINE_FILE 7 2\n1 0.0\nEND HEADER\n" + "1 2.0 3.0 4.0\n" * 9, "MODPATH"),
        (f"# a grid\n{GRID}" + "CONSTANT 1.0\n" * 4, "MODFLOW"),
        (f"{GRID}        11     1.000(12F6.1)    -1\n", "MODFLOW"),
        ("# a model\nLIST 2 m.lst\nDIS 11 m.dis\n", "MODFLOW"),
        ("BEGIN options\nEND options\n", "MODFLOW"),
        ("% x,y,Velocity magnitude (m/s)\n" + "0.1,0.7,1.5\n0.4,0.2,2.5\n" * 9, "magnitude"),
    ],
)
def test_a_valid_file_that_holds_no_field_is_named(text, named, tmp_path):
    (path := tmp_path / "file.txt").write_text(text)
    with pytest.raises(ValueError, match=named):
        fs.read(path)
