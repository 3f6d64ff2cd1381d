"""Tells the files of a MODFLOW model apart, so that an error can say which one was given."""

import os
import re
from pathlib import Path

from flowstretch.io.text_files import first_bytes

BUDGET = "a MODFLOW budget file"
BINARY_GRID = "a MODFLOW grid file"
TEXT_GRID = "a MODFLOW-2005 grid file"
HEADS = "a file of MODFLOW's heads"
MODFLOW_6_INPUT = "input to MODFLOW 6"
UNSTRUCTURED_GRID = "the grid file of an unstructured model"
PATHLINES = "a pathline file of MODPATH"
TIME_SERIES = "a time series file of MODPATH"
TRACKS_OF_6 = "a pathline file of MODFLOW 6"
OF_TRACKS = PATHLINES, TIME_SERIES, TRACKS_OF_6
ONLY_RECTANGULAR = "only rectangular grids (DIS) are read"

_HEAD_BYTES = 2**16  # comments can come first
_MARKER = rb"(?:[$,4]\0\0\0)?"  # the length of a header, which some builds of Fortran write
_COMMENTS = rb"(?:\xef\xbb\xbf)?(?:\s*+[#!][^\n]*+)*+\s*+"
_LINE = rb"(?:[^\0]*?\n)??[ \t]*+"  # the start of any line
_ARRAY_RECORD = re.compile(
    rb"\n *(?:(?i:CONSTANT|INTERNAL|EXTERNAL|OPEN/CLOSE)\s|\d+ +[-+.\dE]+ *\()"
)
# What a file starts with, in the order in which they are tried
_KINDS = {
    # A time step, a period, and the name of a term
    _MARKER + rb"(?:...\0){2}(?=[ -~]{16}) *[A-Z]{2}": BUDGET,
    rb"GRID DIS[UV]": UNSTRUCTURED_GRID,
    rb"GRID \w": BINARY_GRID,
    # A time step, a period, two times in single or double precision, and a name
    _MARKER + rb"(?:...\0){2}(?:.{8}){1,2} *(?:HEAD|DRAWDOWN)": HEADS,
    rb"(?i).{0,80}MODPATH_ENDPOINT": "an endpoint file of MODPATH",
    rb"(?i).{0,80}MODPATH_TIMESERIES": TIME_SERIES,
    rb"(?i)[^#]{0,80}MODPATH(?:_PATHLINE| Version| \d)": PATHLINES,
    rb"[^#]{0,400}U\.S\. GEOLOGICAL SURVEY MODULAR": "a MODFLOW listing file",
    rb"kper,kstp,imdl,iprp,": TRACKS_OF_6,
    rb"(?i)" + _LINE + rb"BEGIN\s+(?:PACKAGES|MODELS)\b": "a MODFLOW name file",
    rb"(?i)" + _LINE + rb"(?:LIST|DISU?|BAS6?)[ \t]+\d+[ \t]+\S": "a MODFLOW name file",
    rb"(?i)" + _LINE + rb"(?:NCPL|NJA)[ \t]+\d": UNSTRUCTURED_GRID,
    rb"(?i)" + _COMMENTS + rb"BEGIN\s+(?:OPTIONS|DIMENSIONS)": MODFLOW_6_INPUT,
    # NODES NLAY NJAG IVSD NPER ITMUNI LENUNI IDSYMRD, where a rectangular grid has six numbers
    _COMMENTS + rb"(?:\d+[ \t,]+){3}(?:-1|0|1)(?:[ \t,]+\d+){3}(?:[ \t,]+[01])?[ \t]*[\r\n#A-Za-z]"
    rb"[^\0]*?(?i:CONSTANT|INTERNAL|EXTERNAL|OPEN/CLOSE|\()": UNSTRUCTURED_GRID,
    _COMMENTS + rb"(?:\d+[ \t,]+){5}\d+[\s,]": TEXT_GRID,
}


def kind_of(file: Path) -> str | None:
    """Return what a file of a MODFLOW model is, as a phrase, or None if it is of no known kind."""
    head = first_bytes(file, _HEAD_BYTES)
    for mark, kind in _KINDS.items():
        if re.match(mark, head, re.DOTALL):
            return kind
    # MODFLOW 6's binary tracks have no header, but a file beside them that names their columns.
    columns = file.with_name(f"{file.name}.hdr")
    return kind_of(columns) if os.path.isfile(columns) else None


def is_of_a_model(file: Path) -> bool:
    """Whether any file is one of MODFLOW's. A table, too, may start with six whole numbers."""
    if (kind := kind_of(file)) == TEXT_GRID:
        return bool(_ARRAY_RECORD.search(first_bytes(file, _HEAD_BYTES)))
    return kind is not None


def require_budget(file: Path) -> None:
    kind = kind_of(file)
    if kind is None:
        raise ValueError("it is no MODFLOW budget file")
    if kind == UNSTRUCTURED_GRID:
        raise ValueError(f"it is {kind}, and no budget file; {ONLY_RECTANGULAR}")
    if kind != BUDGET:
        reader = ", which read_tracks reads" if kind in OF_TRACKS else ""
        raise ValueError(f"it is {kind}{reader}; give the budget file (.cbc) of the run")
