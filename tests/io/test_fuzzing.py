"""Damaged files end in a result, or in an error of ours that names the file."""

import importlib
import os
import re

import h5py
import numpy as np
import pytest
from support import ROOT

import flowstretch as fs
from flowstretch.io.apart import run_apart
from flowstretch.io.kinds import kind_of

pytestmark = pytest.mark.filterwarnings("ignore::flowstretch.FlowstretchWarning")
ROUNDS = int(os.environ.get("FUZZING_ROUNDS", 40))
WORDS = b"", b"\n", b" ", b",", b"/", b"*", b'"', b"-1", b"0", b"nan", b"inf", b"1e999", b"9" * 30
WORDS += b"ZONE", b"% Data\n", b"\xff", b"(", b"=", b"2000000000*1", b"x", b"#"
VELOCITIES = (
    "block_packing.dat comma_in_name.csv grid_sections.txt lost_vectors.dat numbered_names.txt"
)
MAPS = "copy_to_permy.inc edited.grdecl facies.gslib k_points.csv k_with_axes.csv"
MAPS += " raster.asc k_wrapped.ref"
# What NumPy and Python say, which would mean that an error is not ours
FOREIGN = re.compile(
    r"could not (convert|broadcast)|cannot (reshape|convert)|zero-size|values to unpack"
    r"|empty sequence|invalid literal|operands|at least one array|zip\(\)"
    r"|conflicting sizes|negative dimensions"
)


def damaged(content, rng):
    pieces = re.split(rb"([\s,=]+)", content)
    for _ in range(rng.integers(1, 4)):
        at = int(len(pieces) * rng.random() ** rng.choice([1, 8]))  # often in the header
        kind = int(rng.integers(5))
        if kind == 0:
            del pieces[at + 1 :]
        elif kind == 1:
            del pieces[at + 1 : at + rng.integers(40)]
        else:
            pieces[at] = WORDS[rng.integers(len(WORDS))] + pieces[at] * (kind == 2)
    return b"".join(pieces)


@pytest.mark.slow
@pytest.mark.parametrize("name", f"{VELOCITIES} {MAPS}".split())
def test_our_own_parsers(name, tmp_path):
    content, path = (ROOT / "tests/cases" / name).read_bytes(), tmp_path / "file"
    read = fs.read_velocity if name in VELOCITIES else fs.read_conductivity
    for seed in range(ROUNDS):
        path.write_bytes(damaged(content, np.random.default_rng(seed)))
        for function in (lambda file: kind_of((file,)), read):
            try:
                function(path)
            except ValueError as error:
                assert str(error).startswith("cannot read file: "), seed
                assert not FOREIGN.search(str(error)), seed


def test_the_header_of_classic_netcdf(tmp_path):
    content, path = (ROOT / "tests/cases/valid_range.nc").read_bytes(), tmp_path / "file"
    for size in range(0, 330, 47):
        path.write_bytes(content[:size])
        with pytest.raises(ValueError, match="cannot read file"):
            fs.read_velocity(path)


@pytest.mark.slow
def test_counts_in_the_header_of_classic_netcdf(tmp_path):
    """The library allocates whatever they say, which can take minutes."""
    content, path = (ROOT / "tests/cases/valid_range.nc").read_bytes(), tmp_path / "file"
    refused = 0
    for at in range(4, 330, 4):
        path.write_bytes(content[:at] + b"\x7f" + content[at + 1 :])
        try:
            fs.read_velocity(path)
        except ValueError as error:
            assert str(error).startswith("cannot read file: "), at
            refused += "damaged" in str(error)
    assert refused > 20


def test_hdf5_that_sends_the_library_into_a_loop(tmp_path, monkeypatch):
    with h5py.File(path := tmp_path / "field.h5", "w") as root:
        root.create_dataset("u", data=np.ones((8, 8))).attrs["units"] = "m"
    content = bytearray(path.read_bytes())
    free_space = content.index(b"GCOL") + 40  # in the heap of strings, after its one string
    content[free_space : free_space + 16] = bytes(16)
    path.write_bytes(content)
    monkeypatch.setattr("flowstretch.io.apart._PATIENCE", 2)
    with pytest.raises(ValueError, match="damaged"):
        fs.read_velocity(path)


def test_a_library_that_crashes_or_swells_takes_only_its_own_process(tmp_path, monkeypatch):
    (module := tmp_path / "wild.py").write_text(
        "import os, numpy\n"
        "def crash(file): os.abort()\n"
        "def swell(file): return [numpy.ones(10**6) for _ in range(200)][0]\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("flowstretch.io.apart._MOST_MEMORY", 2e8)
    wild = importlib.import_module("wild")
    assert run_apart(os.path.basename, module) == "wild.py"
    with pytest.raises(ValueError, match="unpacks to over"):
        run_apart(wild.swell, module)
    with pytest.raises(ValueError, match="the library that reads it crashed"):
        run_apart(wild.crash, module)
