"""Treats several flows as one ensemble.

It names them, brings them to the same units and the same flow rate, leaves out repeats, and checks
that they are alike. Pooled at their own rates, fields would never forget which one a line is in,
and the integral for λ_c would grow with its window.
"""

from collections.abc import Iterable, Iterator, Mapping, Sized
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from flowstretch.common import arguments
from flowstretch.common.alerts import DataWarning, InsufficientData, warn
from flowstretch.common.arrays import Array
from flowstretch.common.dimensions import require_two_dimensions
from flowstretch.common.metadata import unit_attrs
from flowstretch.common.text import printable
from flowstretch.flow.flow import Flow, require_flow
from flowstretch.flow.units import unit_factors
from flowstretch.kernels.jets import kind_of

Flows = Flow | Iterable[Flow]

_PROBES = 4096
_COMPARED = 256  # of the probes: enough that two fields do not look alike by chance
_SAME_FLOW_CORRELATION = 0.95  # above it, two velocity fields show one flow, but for noise
# A field is unlike the rest if a trait is off their median by this factor, and by this many of
# their own standard deviations.
_UNLIKE_FACTOR = 1.5
_UNLIKE_DEVIATIONS = 6
_FEWEST_FOR_SPREAD = 5  # fields, for their own spread to be measured
_ASSUMED_SPREAD = 0.15  # of a trait's logarithm, as among small crops
_STD_PER_MAD = 1.4826  # of a normal distribution: standard over median absolute deviation
_TRAITS = "rms speed", "length scale", "spread of ln V"


def are_flows(given: Any) -> bool:
    """Return whether this is a flow or an iterable that may hold flows, unlike a path or array."""
    is_series = isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping)
    return isinstance(given, Flow) or (is_series and not hasattr(given, "shape"))


def _rescaled(flow: Flow, attrs: dict[str, Any], length: float, time: float) -> Flow:
    """The same flow, with its lengths and times multiplied by these factors.

    Lengths change only with the units, and all flows that have units are splines.
    """
    field, outline = flow.field, flow.domain.walls.outline
    grid = {key: length * getattr(field, key) for key in ("x0", "y0", "dx", "dy")}
    mean = {key: length / time * getattr(field, key) for key in ("mean_u", "mean_v")}
    table = field.table.copy()
    table[:, kind_of(field).amplitudes] *= length**2 / time
    if outline is not None:
        outline = outline._replace(powers=length * outline.powers)
    return Flow(field._replace(table=table, **grid, **mean), attrs, flow.is_darcy, outline)


def _pattern_and_traits(flow: Flow) -> tuple[Array, tuple[float, ...]]:
    """Return the signs of the velocity's fluctuation, which identify a flow, and its `_TRAITS`."""
    local = flow.kinematics(*flow.domain.region.even_points(_PROBES).T)
    moving = local.speed > 0
    velocity = np.array([local.u, local.v])
    velocity -= velocity[:, moving].sum(axis=1, keepdims=True) / max(moving.sum(), 1)
    # Each point counts by its direction alone, so that one jet does not decide the match.
    pattern = np.nan_to_num(np.sign(velocity[:, :_COMPARED])).ravel().astype(np.int8)
    spread = float(np.log(local.speed[moving]).std()) if moving.any() else 0.0
    return pattern, (flow.scales.speed, flow.scales.length, spread)


def _describe_outliers(names: list[str], traits: Array) -> str:
    """Say which flows are plainly unlike the rest, or return an empty string if none is."""
    logs = np.log(np.maximum(traits, np.finfo(float).tiny))
    # Of two, neither is the odd one, so the second is set beside the first.
    off = logs - (np.median(logs, axis=0) if len(logs) > 2 else logs[0])
    others = "the median" if len(logs) > 2 else f"that of {names[0]}"
    spread = np.full(len(_TRAITS), _ASSUMED_SPREAD)
    if len(logs) >= _FEWEST_FOR_SPREAD:
        # The spread is capped, or two kinds of field would hide each other.
        spread = np.minimum(_STD_PER_MAD * np.median(np.abs(off), axis=0), 2 * spread)
    distances = np.abs(off) / np.maximum(np.log(_UNLIKE_FACTOR), _UNLIKE_DEVIATIONS * spread)
    with np.errstate(over="ignore"):
        return "; ".join(
            f"the {_TRAITS[trait]} of {name} is {np.exp(own[trait]):.2g} times {others}"
            for name, own, distance in zip(names, off, distances, strict=True)
            if distance[trait := int(distance.argmax())] > 1
        )


class Collection:
    """Goes through flows once, and keeps only a few numbers of each.

    Attributes
    ----------
    count : how many flows are given, if that is known before they are gone through
    is_single : whether it is known to be one
    names : those of the flows given so far, without the ones that were left out
    flow_rates : their own, before each was scaled to the first one's
    complaint : which flows plainly do not belong, once all are gone through; else it is empty
    """

    def __init__(self, flows: Flows) -> None:
        if not are_flows(flows):
            require_flow(flows)
        self._flows = [flows] if isinstance(flows, Flow) else flows
        self.count = len(self._flows) if isinstance(self._flows, Sized) else None
        self.is_single = self.count == 1
        self.names: list[str] = []
        self.flow_rates: list[float] = []
        self.complaint = self._refusal = ""
        self._patterns: list[Array] = []
        self._traits: list[tuple[float, ...]] = []
        self._provenance: dict[str, Any] = {}
        self._units: dict[str, str] = {}

    def __iter__(self) -> Iterator[tuple[int, Flow]]:
        """Yield each flow with its index. It raises if, in the end, none of them was of use."""
        index, refusal = -1, ""
        for index, flow in enumerate(self._flows):
            require_two_dimensions(flow, "a list of fields", "; pool 3D fields in a study")
            arguments.instance(f"flow {index}", flow, Flow, "give a list of flows")
            source = flow.attrs.get("source")
            name = f"flow {index}"
            if source:
                name += f" ({printable(Path(str(source)).name)})"
            if not self.names:
                self._units = unit_attrs(flow.attrs)
            flow = self._converted(name, flow)
            rate = flow.scales.flow_rate
            if self.names and rate not in (0, self.flow_rates[0]):
                flow = _rescaled(flow, flow.attrs, 1, rate / self.flow_rates[0])
            pattern, traits = _pattern_and_traits(flow)
            if original := self._duplicate_of(pattern):
                advice = "average repeated frames of one flow first"
                warn(
                    f"{name} shows the same flow as {original}, and is left out; {advice}",
                    DataWarning,
                )
                continue
            self._refusal = ""
            yield index, flow
            if self._refusal:
                warn(f"{name} is left out: {(refusal := self._refusal)}", DataWarning)
            else:
                self._record(name, flow.provenance | self._units, pattern, traits)
                self.flow_rates.append(rate)
        if index < 0:
            raise ValueError("there are no flows; give at least one")
        if not self.names:
            raise InsufficientData(f"every flow was left out, the last because {refusal}")
        if len(self.names) > 1 and (
            complaint := _describe_outliers(self.names, np.array(self._traits))
        ):
            self.complaint = complaint
            warn(f"the fields are not of one ensemble: {complaint}", DataWarning)

    @contextmanager
    def leaving_out_if_insufficient(self) -> Iterator[None]:
        """Leave the current flow out if it has too little data, unless it is the only one."""
        try:
            yield
        except InsufficientData as error:
            if self.is_single:
                raise
            self._refusal = str(error)

    def _converted(self, name: str, flow: Flow) -> Flow:
        if (own := unit_attrs(flow.attrs)) == self._units:
            return flow
        if own.keys() != self._units.keys():
            theirs, ours = (
                " and ".join(each.values()) or "no units" for each in (own, self._units)
            )
            warn(
                f"{name} has {theirs}, and {self.names[0]} has {ours}. The units that are "
                "missing are taken to be the other's; give `units` to confirm or change that",
                DataWarning,
            )
        try:
            length, time = unit_factors(own, self._units)
        except ValueError as error:
            raise ValueError(f"{name} does not fit the units of {self.names[0]}: {error}") from None
        if length == time == 1:
            return flow
        return _rescaled(flow, {"kind": flow.attrs.get("kind"), **self._units}, length, time)

    def _duplicate_of(self, pattern: Array) -> str:
        """The name of an earlier flow with this pattern, if there is one."""
        for name, other in zip(self.names, self._patterns, strict=True):
            both = pattern * other
            # The arcsine law gives the correlation of Gaussian variables from that of their signs.
            if both.any() and np.sin(np.pi / 2 * both[both != 0].mean()) > _SAME_FLOW_CORRELATION:
                return name
        return ""

    def _record(
        self, name: str, own: dict[str, Any], pattern: Array, traits: tuple[float, ...]
    ) -> None:
        earlier = self._provenance if self.names else own
        self._provenance = {
            key: value
            for key, value in earlier.items()
            if value is own.get(key) or np.array_equal(value, own.get(key, ()))
        }
        self.names.append(name)
        self._patterns.append(pattern)
        self._traits.append(traits)

    @property
    def provenance(self) -> dict[str, Any]:
        """The entries that the flows' records share; for several, also their count and names."""
        several = {"fields": len(self.names), "field_names": "; ".join(self.names)}
        return self._provenance | (several if len(self.names) > 1 else {})
