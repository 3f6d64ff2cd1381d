"""Which files belong to one model: what name files say, and the grid file of a budget."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from flowstretch.common.alerts import DataWarning, warn
from flowstretch.io.modflow.file_kinds import BUDGET, HEADS, kind_of
from flowstretch.io.modflow.input_arrays import words
from flowstretch.io.text_files import first_bytes

_MOST_LIST_BYTES = 2**20  # read of a name file or of a file's options, which are far shorter
_GRID_PACKAGES = "DIS", "DISU", "DIS6", "DISV6", "DISU6"
_BY_SUFFIX = {".lpf": "LPF", ".upw": "UPW", ".huf": "HUF2", ".bcf": "BCF6", ".bc6": "BCF6"}
_GRID_SUFFIX = re.compile(r"(?:\.dis[uv]?6?)?\.grb$|\.dis$", re.IGNORECASE)


class NameFile(NamedTuple):
    """A model's name file. MODFLOW 6 has no units."""

    folder: Path  # where the model is run, which other paths start from
    units: dict[int, Path]
    packages: dict[str, Path]

    @property
    def grid(self) -> Path | None:
        return next((self.packages[each] for each in _GRID_PACKAGES if each in self.packages), None)


class ModelFiles(NamedTuple):
    packages: dict[str, Path]  # the input files, by MODFLOW's name for each
    heads: list[Path]


def _files_in(folder: Path) -> list[Path]:
    """A folder that is not there, or may not be listed, has none."""
    try:
        return sorted(folder.iterdir())
    except (OSError, ValueError):
        return []


def located(folder: Path, name: str) -> Path:
    """Return the file that a model names. One from Windows has backslashes, and any case."""
    path = folder
    for part in Path(
        os.fsdecode(name.encode("latin-1")).replace("\\", "/").replace("\0", "")
    ).parts:
        if os.path.exists(path / part):
            path /= part
        else:
            alike = (each for each in _files_in(path) if each.name.lower() == part.lower())
            path = next(alike, path / part)
    return Path(os.path.realpath(path))


def _entries(file: Path) -> list[list[str]]:
    """Return the words of each line of a file, with the first in capitals."""
    if not (os.path.isfile(file) and os.access(file, os.R_OK)):
        return []
    lines = first_bytes(file, _MOST_LIST_BYTES).splitlines()
    entries = (words(line.decode("latin-1")) for line in lines)
    return [[each[0].upper(), *each[1:]] for each in entries if each]


def _pairs(file: Path) -> list[list[str]]:
    return [each for each in _entries(file) if len(each) > 1]


def has_option(file: Path | None, option: str) -> bool:
    return file is not None and any(each[0] == option for each in _entries(file))


def _folders(*files: Path) -> list[Path]:
    """Return where a model may have been run: beside its files, or above their folders."""
    return list(dict.fromkeys(each for file in files for each in file.absolute().parents[:3]))


def _name_files(*near: Path) -> Iterator[NameFile]:
    for folder in _folders(*near):
        for file in _files_in(folder):
            if file.suffix.lower() not in (".nam", ".mfn"):
                continue
            units, packages = {}, {}
            for package, unit, *name in _pairs(file):
                if name and re.fullmatch(r"[0-9]{1,9}", unit) and not package.startswith("#"):
                    units[int(unit)] = packages[package] = located(folder, name[0])
            yield NameFile(folder, units, packages)


def name_files_of(grid: Path, budget: Path) -> list[NameFile]:
    """Return the name files that have this grid; of those, the ones with the budget, if any."""
    found = [each for each in _name_files(grid, budget) if each.grid == grid.resolve()]
    return [each for each in found if budget.resolve() in each.units.values()] or found


def _outputs(folder: Path, file: Path, keyword: str) -> list[Path]:
    """Return the files that an input of MODFLOW 6 names after `keyword` and FILEOUT."""
    options = (each for each in _entries(file) if each[0] == keyword and len(each) > 2)
    return [located(folder, each[2]) for each in options if each[1].upper() == "FILEOUT"]


def _modflow_6_name_files(budget: Path) -> Iterator[NameFile]:
    """Yield that of each model whose output control names this budget."""
    for folder in _folders(budget):
        for kind, name, *_ in _pairs(located(folder, "mfsim.nam")):
            entries = _pairs(located(folder, name)) if kind == "GWF6" else []
            packages = {each[0]: located(folder, each[1]) for each in entries}
            for package, file, *_ in entries:
                if package in _GRID_PACKAGES:
                    renamed = _outputs(folder, packages[package], "GRB6")
                    packages["GRB6"] = renamed[0] if renamed else located(folder, f"{file}.grb")
            if budget.resolve() in _outputs(folder, packages.get("OC6", folder), "BUDGET"):
                yield NameFile(folder, {}, packages)


def _head_files(listed: NameFile) -> list[Path]:
    """Return where the model may save its heads. Its input arrays can look just like those."""
    folder, units, packages = listed
    entries = (" ".join(each).upper() for each in _entries(packages.get("OC", folder)))
    stated = [found[1] for each in entries if (found := re.match(r"HEAD SAVE UNIT (\d+)", each))]
    saved = [file for unit, file in units.items() if not stated or str(unit) in stated]
    return saved + _outputs(folder, packages.get("OC6", folder), "HEAD")


def _shared_heads(found: list[NameFile], shared: dict[str, Path], is_modflow_6: bool) -> list[Path]:
    """Return the head files that all the name files list.

    If they differ in their flow package, return those of any, which may show a water table.
    """
    flow_packages = set(_BY_SUFFIX.values())
    heads = [
        _head_files(each) for each in found if is_modflow_6 or flow_packages & {*each.packages}
    ]
    is_agreed = is_modflow_6 or flow_packages & {*shared}
    return [file for own in heads for file in own if not is_agreed or all(file in e for e in heads)]


def _named(folder: Path, stem: str) -> list[Path]:
    return [each for each in _files_in(folder) if each.stem.lower() == stem.lower()]


def model_files(budget: Path, grid: Path, is_modflow_6: bool) -> ModelFiles:
    """Return what all its name files list, or without any, the packages with the grid's name.

    Heads may also lie beside the budget, with its name or the grid's.
    """
    found = list(_modflow_6_name_files(budget) if is_modflow_6 else name_files_of(grid, budget))
    if found:
        listed = [set(each.packages.items()) for each in found]
        packages = dict(set.intersection(*listed))
        outputs = _shared_heads(found, packages, is_modflow_6)
    else:
        alike = _named(grid.parent, _stem(grid))
        packages, outputs = {_BY_SUFFIX.get(each.suffix.lower(), ""): each for each in alike}, []
    outputs += _named(budget.parent, budget.stem) + _named(budget.parent, _stem(grid))
    is_open = (each for each in outputs if os.path.isfile(each) and os.access(each, os.R_OK))
    return ModelFiles(packages, [each for each in is_open if kind_of(each) == HEADS])


def _stated_grid(budget: Path, is_modflow_6: bool) -> Path | None:
    if is_modflow_6:
        grids = {each.packages["GRB6"] for each in _modflow_6_name_files(budget) if each.grid}
    else:
        own = (each for each in _name_files(budget) if budget.resolve() in each.units.values())
        grids = {each.grid for each in own if each.grid}
    if len(grids) > 1:
        raise ValueError(f"name files list it with {len(grids)} different grids; give `grid`")
    for grid in grids:
        for place in (grid, budget.with_name(grid.name)):  # a run's files may have been gathered
            if os.path.isfile(place):
                return place
        raise ValueError(
            f"its model's grid file is {grid.name!r}, and there is none beside it; give `grid`"
        )
    return None


def _stem(grid: Path) -> str:
    return _GRID_SUFFIX.sub("", grid.name).lower()


def own_grid(budget: Path, is_modflow_6: bool, model: str) -> Path:
    """Return the grid file of a budget: the one that its name file lists, or that has its name.

    `model` is the name that a budget of MODFLOW 6 states. A grid of the same shape from another
    model would give wrong velocities, and nothing in the flows would show it.
    """
    if stated := _stated_grid(budget, is_modflow_6):
        return stated
    suffix = ".grb" if is_modflow_6 else ".dis"
    beside = [each for each in _files_in(budget.parent) if os.path.isfile(each)]
    grids = [each for each in beside if each.suffix.lower() == suffix]
    names = [budget.stem.lower()]
    if is_modflow_6:
        names.append(model.lower())
    else:  # a model may save several budgets, such as plan.cbc and plan_wells.cbc
        names += [names[0][: each.start()] for each in re.finditer(r"[._-]", names[0])][::-1]
    named = next(filter(None, ([each for each in grids if _stem(each) == n] for n in names)), [])
    if len(found := named or grids) != 1:
        there = f"there are {len(found)}" if found else "there is none"
        raise ValueError(f"it needs its {suffix} file, and {there} beside it; give `grid`")
    grid = found[0]
    if not named:
        for other in beside:
            if other.stem.lower() == _stem(grid) and kind_of(other) == BUDGET:
                raise ValueError(
                    f"the only {suffix} file beside it is that of {other.name!r}; give `grid`"
                )
        warn(
            f"{grid.name!r} is taken as the grid of {budget.name!r}, but nothing says that they "
            "are of one model; give `grid`",
            DataWarning,
        )
    return grid
