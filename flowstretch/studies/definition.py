"""A study's definition, checked in full before any work."""

import hashlib
import itertools
import json
import tomllib
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from flowstretch.common import arguments
from flowstretch.common.seeds import stream
from flowstretch.io.paths import FilePath, existing_file, naming_the_file
from flowstretch.io.text_files import read_lines
from flowstretch.studies import recipes
from flowstretch.studies.recipes import Key

_MOST_JOBS = 1_000_000
# The keys of the table [validate]. Those of [flow] are in `recipes`, with the rule for a new key.
# Stored studies rest on these defaults, so they are written out, and not taken from `validate`.
VALIDATE_KEYS = {
    "lines": Key(arguments.count, 2000),
    "walkers": Key(arguments.count, 10_000),
    "times": Key(arguments.series, None),
    "margin": Key(arguments.factor, 1.25, since=3),
    "strip_angle": Key(arguments.number, None, since=12),
}
SOLUTE_KEYS = {
    "diffusivity": Key(partial(arguments.positive, or_zero=True), 0, since=12),
    "dispersivity": Key(arguments.pair, [0, 0], since=12),
    "planes": Key(arguments.series, None, since=12),
    "times": Key(lambda _, times: arguments.forward_times(times), None, since=12),
    "particles": Key(partial(arguments.count, least=2), 2000, since=12),
    "width": Key(arguments.positive, None, since=12),
    "theory": Key(lambda key, name: arguments.choice(key, name, ["lamellar"]), None, since=12),
}
_NOT_SWEPT = "times", "planes"


def _canonical(value: Any) -> Any:
    """Plain values, in which equal numbers are written alike: 2.0 becomes 2."""
    if isinstance(value, Mapping):
        return {key: _canonical(value[key]) for key in sorted(value)}
    if isinstance(value, list | tuple | np.ndarray | range):
        return [_canonical(each) for each in value]
    value = value.item() if isinstance(value, np.generic) else value
    return (
        int(value)
        if isinstance(value, float) and value.is_integer() and abs(value) < 2**53
        else value
    )


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


class Job(NamedTuple):
    """One realization at one point of the sweep: all that a worker needs."""

    point: dict[str, Any]
    realization: int
    seed: int
    flow: dict[str, Any]
    validate: dict[str, Any]
    solute: dict[str, Any]

    @property
    def point_name(self) -> str:
        return _digest(self.point)

    @property
    def fingerprint(self) -> str:
        """A digest that is equal for jobs that compute the same thing."""
        tables = [self.seed, self.flow, self.validate]
        return _digest([*tables, self.solute] if self.solute else tables)

    def __str__(self) -> str:
        return ", ".join(
            [f"realization {self.realization}", *(f"{k} = {v}" for k, v in self.point.items())]
        )


class Study(NamedTuple):
    """A checked study. Its tables hold the keys that are not swept, with defaults.

    A key from a later format is left out while it has its default, so that earlier folders stay the
    same study.
    """

    seed: int
    realizations: int
    flow: dict[str, Any]
    validate: dict[str, Any]
    sweep: dict[str, list[Any]]
    solute: dict[str, Any]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.realizations, *map(len, self.sweep.values())

    def seed_of(self, realization: int) -> int:
        """Return a realization's seed. All points of the sweep share it, which cancels noise."""
        return int(stream(self.seed, "realization", realization).integers(2**63))

    def jobs(self) -> Iterator[Job]:
        """Yield the jobs one realization at a time, so a study cut short has the whole sweep."""
        for realization in range(self.realizations):
            seed = self.seed_of(realization)
            for values in itertools.product(*self.sweep.values()):
                point = dict(zip(self.sweep, values, strict=True))
                checks, solute = (
                    {key: value for key, value in point.items() if key in keys}
                    for keys in (VALIDATE_KEYS, SOLUTE_KEYS)
                )
                flow = {key: value for key, value in point.items() if key not in checks | solute}
                tables = self.flow | flow, self.validate | checks, self.solute | solute
                yield Job(point, realization, seed, *tables)

    def difference_from(self, other: "Study") -> str | None:
        """Say how `other` is a different study; None if it only has more or fewer jobs."""
        if self.sweep.keys() != other.sweep.keys():
            return f"it sweeps {list(other.sweep)}, and not {list(self.sweep)}"
        ours, theirs = (
            {"seed": each.seed, **each.flow, **each.validate}
            | {f"solute's {key}": value for key, value in each.solute.items()}
            for each in (self, other)
        )
        key = next((key for key in ours | theirs if ours.get(key) != theirs.get(key)), None)
        return key and f"its {key} is {theirs.get(key)!r}, and not {ours.get(key)!r}"

    def joined_with(self, other: "Study") -> "Study":
        sweep = {
            key: values + [each for each in other.sweep[key] if each not in values]
            for key, values in self.sweep.items()
        }
        return self._replace(realizations=max(self.realizations, other.realizations), sweep=sweep)


def _table(
    source: Mapping[str, Any], name: str, keys: Mapping[str, Any], others: Mapping[str, Any]
) -> dict[str, Any]:
    """One table of the file. `others` gives the table in which each key does belong."""
    if not isinstance(table := source.get(name, {}), Mapping):
        raise ValueError(f"{name} must be a table, [{name}], and not {table!r}")
    for key in table:
        if key not in keys and key in others:
            raise ValueError(f"{key!r} belongs {others[key]}, and not in [{name}]")
        arguments.known_key(key, keys, f"[{name}]")
    return dict(table)


def _checked_sweep(sweep: dict[str, Any], keys: Mapping[str, Key]) -> dict[str, list[Any]]:
    for key, values in sweep.items():
        if not isinstance(values, list) or not values:
            raise ValueError(f"{key} in [sweep] must be a list of values, not {values!r}")
        for index, value in enumerate(values):
            keys[key].argument(key, value)
            if value in values[:index]:
                raise ValueError(f"{key} in [sweep] lists {value!r} twice")
    return sweep


def _filled(
    given: Mapping[str, Any], keys: Mapping[str, Key], sweep: Mapping[str, Any], kind: str
) -> dict[str, Any]:
    filled = {}
    for name, key in keys.items():
        if name in sweep:
            continue
        if (value := given.get(name, key.default)) is recipes.REQUIRED:
            raise ValueError(f"a {kind} flow needs {name}, in [flow] or in [sweep]")
        key.argument(name, value)
        if key.since == recipes.FIRST_STUDY_FORMAT or value != key.default:
            filled[name] = value
    return filled


def _check_solute(values: Mapping[str, list[Any]]) -> None:
    """`values` has all that each key takes, unless that is its default."""
    if (given := values.keys() & SOLUTE_KEYS) and not given & {"planes", "times", "width"}:
        raise ValueError("[solute] needs planes or times for transport, or a width for mixing")
    disperses = np.any(values.get("dispersivity", 0))
    if "width" in values and (disperses or not all(values.get("diffusivity", [0]))):
        raise ValueError("a width asks for mixing, which needs a diffusivity and no dispersivity")
    if np.min(values.get("dispersivity", 0)) < 0:
        raise ValueError("dispersivity must not be negative")


def _parse(source: Mapping[str, Any]) -> Study:
    order = list(source["sweep"]) if isinstance(source.get("sweep"), Mapping) else []
    source = _canonical(source)
    for key in source:
        arguments.known_key(key, Study._fields, "a study")
    if missing := [key for key in ("seed", "realizations", "flow") if key not in source]:
        raise ValueError(f"a study needs {' and '.join(missing)}")
    given = source["flow"].get("kind") if isinstance(source["flow"], Mapping) else None
    if given is None:
        raise ValueError(f"[flow] needs a kind: one of {', '.join(recipes.RECIPES)}")
    kind = arguments.known_key(given, recipes.RECIPES, "the kinds of flow")

    flow_keys = recipes.RECIPES[kind].keys
    homes = dict.fromkeys(SOLUTE_KEYS, "in [solute]")
    homes |= dict.fromkeys(flow_keys, "in [flow]") | dict.fromkeys(VALIDATE_KEYS, "in [validate]")
    homes |= {"kind": "in [flow]", "seed": "at the top", "realizations": "at the top"}
    flow = _table(source, "flow", {**flow_keys, "kind": None}, homes)
    checks = _table(source, "validate", VALIDATE_KEYS, homes)
    solute = _table(source, "solute", SOLUTE_KEYS, homes)
    all_keys = flow_keys | VALIDATE_KEYS | SOLUTE_KEYS
    swept = {name: key for name, key in all_keys.items() if name not in _NOT_SWEPT}
    sweep = _checked_sweep(_table(source, "sweep", swept, homes), swept)
    flow = _filled(flow, flow_keys, sweep, kind) | {"kind": kind}
    checks = _filled(checks, VALIDATE_KEYS, sweep, kind)
    solute = _filled(solute, SOLUTE_KEYS, sweep, kind)
    _check_solute({key: [value] for key, value in solute.items()} | sweep)
    if np.size(sweep.get("size", [flow.get("size")])[0]) == 3 and (
        planar := {"width", "strip_angle"} & {*solute, *checks, *sweep}
    ):
        raise ValueError(f"{' and '.join(sorted(planar))} is for 2D flows only, and this one is 3D")
    laws = [key for key in recipes.CONDUCTIVITY_LAWS if key in sweep or flow.get(key) is not None]
    if kind == "darcy" and len(laws) != 1:
        raise ValueError(f"a darcy flow needs just one of {', '.join(recipes.CONDUCTIVITY_LAWS)}")
    study = Study(
        arguments.count("seed", source["seed"], least=0),
        arguments.count("realizations", source["realizations"]),
        _canonical(flow),
        _canonical(checks),
        {key: sweep[key] for key in order},
        _canonical(solute),
    )
    if (jobs := np.prod(study.shape, dtype=float)) > _MOST_JOBS:
        raise ValueError(
            f"the study has {jobs:,.0f} realizations in all; the most is {_MOST_JOBS:,}"
        )
    return study


def read_study(source: FilePath | Mapping[str, Any]) -> Study:
    if isinstance(source, Mapping):
        return _parse(source)
    with naming_the_file(file := existing_file(source)):
        try:
            return _parse(tomllib.loads("\n".join(read_lines(file))))
        except TypeError as error:
            raise ValueError(str(error)) from error
