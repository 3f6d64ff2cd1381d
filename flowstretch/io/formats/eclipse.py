"""Eclipse decks. Each keyword is obeyed, known to leave permeability alone, or refused."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.io.formats.free_numbers import free_numbers
from flowstretch.io.formats.stored import Contents, Selection, Stored
from flowstretch.io.text_files import read_lines

Records = list[list[str]]

_ALONG_BEDS = "PERMX", "PERMY"
_PERMEABILITIES = *_ALONG_BEDS, "PERMZ"
_WITHOUT_DATA = re.compile(
    r"(?:NO)?ECHO|(?:NO)?WARN|RUNSPEC|GRID|EDIT|PROPS|REGIONS|ENDBOX|INIT|NEWTRAN|OLDTRAN"
    r"|METRIC|FIELD|LAB|OIL|WATER|GAS|NONNC|NOGGF"
)
# These have one record, and change neither the permeabilities nor the flow through them.
_HARMLESS = re.compile(
    r"\w+NUM|FIP\w+|TOPS|MAPAXES|MAPUNITS|GRIDUNIT|GDORIENT|GRIDFILE|COORDSYS|PINCH|RPT\w+"
    r"|S(?:WAT|OIL|GAS|W[LU]|WCR|WATINIT)|PRESSURE|START|TITLE|FACIES|\w+DIMS|FAULTS"
)
_GEOMETRY = re.compile(r"D[XYZ]V?|COORD|ZCORN")
# These change the flow across faces, or close cells, which no permeability of a cell can stand for.
_FLOW_MODIFIERS = re.compile(r"MULT[XYZ]-?|MINPVV?|TRAN[XYZ]|MULTFLT|NNC")
_PORE_VOLUMES = "PORO", "MULTPV", "PORV"  # a zero in any of them makes a cell inactive
_MOST_THICKNESS_SPREAD = 0.01
_BETWEEN_LAYERS = {"MULTZ", "MULTZ-", "TRANZ"}
# These have records until an empty one. Each maps to the index of the word in a record that names
# the array to change.
_EDITS = dict.fromkeys(("EQUALS", "MULTIPLY", "ADD", "MINVALUE", "MAXVALUE", "OPERATE"), 0)
_EDITS |= dict.fromkeys(("EQUALREG", "MULTIREG", "ADDREG", "OPERATER", "COPYBOX"), 0)
_EDITS |= {"COPY": 1, "COPYREG": 1}
_WITH_MANY_RECORDS = {*_EDITS, "FAULTS", "MULTFLT", "NNC"}
# Other simulators take keywords in small letters too, which Eclipse would skip as remarks.
_IN_ANY_CASE = re.compile(
    "|".join([*_PERMEABILITIES, *_EDITS, "ACTNUM|PORO|NTG|(?:END)?BOX|END|INCLUDE|DIMENS|SPECGRID"])
    + f"|{_GEOMETRY.pattern}|{_FLOW_MODIFIERS.pattern}",
    re.IGNORECASE,
)


def is_eclipse(lines: list[str]) -> bool:
    marks = re.compile(r"\s*(?:PERM[XYZ]|SPECGRID|DIMENS)\b")
    # A long deck has its first slash far down. In GSLIB, PERMX is a name below a count.
    is_gslib = (
        len(lines) > 1 and re.match(r"\s*\d+(?:\s|$)", lines[1]) and not marks.match(lines[0])
    )
    return any(map(marks.match, lines)) and (not is_gslib or any("/" in line for line in lines[1:]))


def _keywords(lines: list[str]) -> Iterator[tuple[str, Records]]:
    """Yield each keyword with its records, which are lists of lines.

    A slash ends a record, and the rest of its line is a comment.
    """
    keyword, records = "", list[list[str]]()
    for line in (each.partition("--")[0].strip() for each in lines):
        if line and not keyword:
            line = line.upper() if _IN_ANY_CASE.fullmatch(line) else line
            if not (found := re.match(r"[A-Z][\w-]*", line)):
                continue  # Eclipse too skips what stands between keywords
            if found[0] == "END":
                return
            if _WITHOUT_DATA.fullmatch(found[0]):
                yield found[0], []
                continue
            keyword, records, line = found[0], [[]], line[found.end() :]
        if not keyword or (keyword == "TITLE" and not line):
            continue
        text, slash, _ = line.partition("/")
        if text.strip():
            records[-1].append(text)
        if slash and keyword in _WITH_MANY_RECORDS and records[-1]:
            records.append([])
        elif slash or keyword == "TITLE":
            yield keyword, [record for record in records if record] or [[]]
            keyword = ""
    if keyword:
        raise ValueError(f"{keyword} has no closing slash; the file may be cut short")


class _Deck:
    def __init__(self, wanted: str) -> None:
        self._arrays = (*_PERMEABILITIES, "ACTNUM", "PORO", "NTG", "MULTPV", wanted)
        self.bodies: dict[str, list[str]] = {}
        self.edited: dict[str, str] = {}  # an array, and the keyword that changes it
        self.grid: tuple[int, ...] | None = None
        self._in_a_box = False
        self._with_zeros: set[str] = set()  # the pore volumes that may ever be given one

    def take(self, keyword: str, records: Records) -> None:
        if keyword in _EDITS:
            for record in records:
                self._edit(keyword, re.findall(r"[^\s'\",]+", " ".join(record).upper()))
        elif keyword in ("SPECGRID", "DIMENS"):
            if not (size := re.match(r"\s*(\d+)\s+(\d+)\s+(\d+)", " ".join(records[0]))):
                raise ValueError(f"{keyword} does not start with three whole numbers")
            self.grid = tuple(map(int, size.groups()[::-1]))
        elif keyword in ("BOX", "ENDBOX"):
            self._in_a_box = keyword == "BOX"
        elif keyword in self._arrays or any(
            kind.fullmatch(keyword) for kind in (_GEOMETRY, _FLOW_MODIFIERS)
        ):
            if keyword in _PORE_VOLUMES and not free_numbers(records[0], keyword).all():
                self._with_zeros.add(keyword)
            if keyword.startswith("MULT") and keyword in self.given:  # it may multiply the first
                self.edited[keyword] = f"second {keyword}"
            else:
                self.edited.pop(keyword, None)
            self.bodies[keyword] = records[0]
            self.edited |= {keyword: "BOX"} if self._in_a_box else {}
        elif not (_HARMLESS.fullmatch(keyword) or _WITHOUT_DATA.fullmatch(keyword)):
            raise ValueError(
                f"its {keyword} keyword may change the values; export the final arrays"
            )

    def _edit(self, keyword: str, words: list[str]) -> None:
        for name in words[_EDITS[keyword] :][:1]:
            if keyword != "COPY" or name not in self.edited:  # a copy may cover only a box
                self.edited[name] = keyword
            is_positive = re.fullmatch(r"\+?0*\.?0*[1-9]\S*", "".join(words[1:2]))
            if name in _PORE_VOLUMES and (keyword.startswith(("COPY", "OPER")) or not is_positive):
                self._with_zeros.add(name)

    def array(self, name: str) -> Stored:
        if name in self.edited:
            raise ValueError(
                f"its {self.edited[name]} keyword changes {name}; export the final arrays"
            )
        count = None if self.grid is None else math.prod(self.grid)
        return Stored.of(name, free_numbers(self.bodies[name], name, count))

    @property
    def given(self) -> set[str]:
        return self.bodies.keys() | self.edited.keys()

    def net_share(self, name: str) -> Stored | None:
        """Return NTG, if it applies to an array: along the beds, only their net part conducts."""
        if name not in _ALONG_BEDS or "NTG" not in self.given:
            return None
        if (share := self.array("NTG")).shape != self.array(name).shape:
            raise ValueError(f"its {name} and NTG differ in length")
        return share

    def require_isotropy(self, is_one_layer: bool) -> None:
        """Arrays that are given in full are compared later. These are the other ways to differ."""
        counts = self.grid[::-1] if self.grid else (2, 2, 2)
        names = [name for name, count in zip(_PERMEABILITIES, counts, strict=True) if count > 1]
        causes = {name: self.edited.get(name, "COPY") for name in names}
        if is_one_layer:
            causes.pop("PERMZ", None)
        elif "NTG" in self.given and np.any(self.array("NTG").values() != 1):
            causes["PERMX but not PERMZ"] = "NTG"
        for name, cause in causes.items():
            if cause != "COPY":
                raise ValueError(
                    f"its {cause} keyword changes {name}, and a flow has one K for all "
                    "directions; choose one with `variable`"
                )

    def require_even_thickness(self, layer: int) -> None:
        if self.grid is None or "DZ" not in self.bodies or "DZ" in self.edited:
            return
        count, sizes = math.prod(self.grid[1:]), free_numbers(self.bodies["DZ"], "DZ")
        sizes = sizes[layer * count :][:count]
        if (sizes := sizes[sizes > 0]).size and np.ptp(sizes) > _MOST_THICKNESS_SPREAD * max(sizes):
            raise ValueError(
                f"its DZ varies from {min(sizes):g} to {max(sizes):g} within the layer, and a 2D "
                "flow has one thickness; to read the permeability alone, take it out of the deck"
            )

    def require_unmodified_flow(self, is_one_layer: bool) -> None:
        names = set(filter(_FLOW_MODIFIERS.fullmatch, self.given))
        if is_one_layer:
            names -= _BETWEEN_LAYERS
        for name in sorted(names):
            is_factor = re.fullmatch(r"MULT[XYZ]-?", name) and name not in self.edited
            if not (is_factor and (free_numbers(self.bodies[name], name) == 1).all()):
                raise ValueError(
                    f"its {name} changes the flow in a way that a map of permeability cannot hold; "
                    "to read the permeability without it, take it out of the deck"
                )

    def is_active(self) -> Array | None:
        """Return ACTNUM, with zeros also where a cell has no pores, or None if neither is given."""
        names = sorted(self.given & {"ACTNUM"} | self._with_zeros)
        marks = [self.array(name).values() != 0 for name in names]
        if len({each.size for each in marks}) > 1:
            raise ValueError(f"its {' and '.join(names)} differ in length")
        return np.all(marks, axis=0) if marks else None

    def step(self, axis: str) -> float:
        """Return the size of the cells along X, Y or Z, or NaN if it is not given or varies."""
        name = next((each for each in (f"D{axis}", f"D{axis}V") if each in self.bodies), None)
        if name is None or name in self.edited:
            return math.nan
        sizes = np.unique(free_numbers(self.bodies[name], name))
        return float(sizes[0]) if len(sizes) == 1 and sizes[0] > 0 else math.nan


@contextmanager
def open_eclipse(file: Path, selection: Selection) -> Iterator[Contents]:
    deck = _Deck(variable := (selection.variable or "").upper())
    for keyword, records in _keywords(read_lines(file)):
        deck.take(keyword, records)
    given = deck.given
    names = [name for name in dict.fromkeys((*_PERMEABILITIES, variable)) if name in given]
    if not names:
        raise ValueError("it has no PERMX, PERMY or PERMZ keyword")
    wanted = [name for name in names if name == variable]
    wanted = wanted or names[:1] + [name for name in names[1:] if name not in deck.edited]
    arrays = [deck.array(name) for name in wanted]
    if variable != "ACTNUM" and (is_active := deck.is_active()) is not None:
        arrays.append(Stored.of("ACTNUM", is_active))
    if wanted[0] in _PERMEABILITIES:
        layers = deck.grid[0] if deck.grid else selection.layers
        is_one_layer = selection.frame.index is not None or layers == 1
        deck.require_unmodified_flow(is_one_layer)
        if not variable:
            deck.require_isotropy(is_one_layer)
        if is_one_layer:
            deck.require_even_thickness(selection.frame.index or 0)
    has_geometry = any(map(_GEOMETRY.fullmatch, given))
    notes = tuple(f"{name} is left out" for name in names if name not in wanted)
    if (share := deck.net_share(wanted[0])) is not None:
        notes += (f"{wanted[0]} is multiplied by NTG",)
    cell = tuple(map(deck.step, "ZYX")) if has_geometry else None
    yield Contents(arrays, notes=notes, grid=deck.grid, cell=cell, factor=share)
