"""Which cells of a plane hold a flow without sources. Elsewhere there is no stream function."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from flowstretch.common.alerts import DataWarning, warn
from flowstretch.common.arrays import Array
from flowstretch.io.modflow.budget import EXCHANGE

# A source below this share of the budget bends the lines less than the grid's own error does.
_NEGLIGIBLE_SHARE = 1e-3
_MOST_DISCREPANCY = 0.01  # the share of the budget that modelers accept
_LEAST_SPILL = 1e-4  # of the largest flow along a section; a dry cell's own flows are far less
_TERMS = {
    r"RCHA?|RECHARGE|UZF.*": "recharge",
    r"EVTA?|ET.*": "evapotranspiration",
    r"STO-\w+|STORAGE|CSUB.*": "storage",
    r"WEL|WELLS|MAW|MNW\d?": "wells",
    r"CHD|CONSTANT HEAD": "set heads",
    r"GHB|HEAD DEP BOUNDS": "general heads",
    r"RIV|RIVER LEAKAGE|SFR|STREAM LEAKAGE": "rivers",
    r"DRN|DRAINS": "drains",
    EXCHANGE: "exchanges with other models",
    r"LAK|LAKE +SEEPAGE": "lakes",
    r".*CLN.*": "conduits",
}
_FROM_ABOVE = "recharge", "evapotranspiration"
# These act over an area. A cell with any other term is a boundary if it is on the rim.
_OVER_AN_AREA = (*_FROM_ABOVE, "storage", "conduits", "flow between")


def _term(name: str) -> str:
    name = name.removesuffix("-TO-MVR")  # the part of a package's flow that a mover takes away
    return next((term for names, term in _TERMS.items() if re.fullmatch(names, name)), name)


def _beside(cells: Array) -> Array:
    """Mark the faces between rows that have a marked cell on either side."""
    padded = np.pad(cells, [(1, 1), (0, 0)])
    return np.asarray(padded[1:] | padded[:-1])


def _flowing(across: Array, along: Array) -> Array:
    faces = np.array([across[:, :-1], across[:, 1:], along[:-1], along[1:]])
    return np.asarray((faces != 0).any(axis=0))


def _on_the_rim(marked: Array, flowing: Array, set_heads: Array) -> Array:
    """Return the marked cells that touch the outside, directly or through cells of set head."""
    labels, _ = ndimage.label(
        np.pad(~flowing | set_heads, 1, constant_values=True), np.ones((3, 3))
    )
    return np.asarray(marked & ndimage.binary_dilation(labels == labels[0, 0])[1:-1, 1:-1])


class PlaneFlows(NamedTuple):
    across: Array  # over the n + 1 faces of each row
    along: Array  # over those of each column
    sources: dict[str, Array]
    wet: Array  # a mask of the cells that water flows through


def wet_part(
    across: Array, along: Array, sources: Mapping[str, Array], dry: Array, *, is_section: bool
) -> PlaneFlows:
    """Return the flows and sources, with nothing left in dry cells.

    In a vertical section, what falls on a column or rises from it becomes the flow over the top of
    its highest wet cell. That is on the rim, so the section keeps its stream function.
    """
    if is_section:  # Newton's method spills water sideways into a dry cell, and down from there
        spills = _beside(np.abs(across.T) > _LEAST_SPILL * np.abs(across).max())[1:-1].T
        dry = dry & ~np.logical_or.accumulate(spills[::-1])[::-1]
    wet = _flowing(across, along) & ~dry
    columns, top = np.arange(wet.shape[1]), len(wet) - 1 - wet[::-1].argmax(axis=0)
    at_the_top = (np.arange(len(wet))[:, None] >= top) & wet.any(axis=0)
    across, along = across * ~_beside(dry.T).T, along * ~_beside(dry)
    left = {}
    for name, flows in sources.items():
        falls = at_the_top & (is_section and _term(name) in _FROM_ABOVE)
        along[top + 1, columns] -= (flows * falls).sum(axis=0)
        left[name] = flows * ~(falls | dry)
    return PlaneFlows(across, along, left, wet)


def _over_the_rim(plane: PlaneFlows, inside: Array) -> float:
    """Return the flow into and out of these cells, over the faces around them."""
    marks = np.pad(inside, 1)
    flows = (
        plane.along * (marks[1:] ^ marks[:-1])[:, 1:-1],
        plane.across * (marks[:, 1:] ^ marks[:, :-1])[1:-1],
    )
    return float(sum(np.abs(each).sum() for each in flows))


def active_cells(plane: PlaneFlows, set_heads: Array, kept: Array) -> tuple[Array, list[str]]:
    """Return a mask of the cells of the flow, without its boundary cells, and notes.

    Only the `kept` cells count, and the budget is theirs.
    """
    (across, along, sources, _), flowing = plane, plane.wet & kept
    terms: dict[str, Array] = {}
    for name, flows in sources.items():
        terms[_term(name)] = terms.get(_term(name), 0) + flows * kept
    total = (
        sum(np.abs(flows).sum() for flows in terms.values()) + _over_the_rim(plane, flowing)
    ) / 2
    if not (total and flowing.any()):
        raise ValueError("nothing flows through it")
    of_boundaries = (flows for term, flows in terms.items() if not term.startswith(_OVER_AN_AREA))
    marked = np.any([set_heads, *of_boundaries], axis=0)
    active = flowing & ~_on_the_rim(marked, flowing, set_heads)
    shares = {term: np.abs(flows[active]).sum() / total for term, flows in terms.items()}
    ranked = sorted(((share, term) for term, share in shares.items() if share > 1e-9), reverse=True)
    listed = ", ".join(f"{term} ({100 * share:.3g} %)" for share, term in ranked)
    if sum(shares.values()) > _NEGLIGIBLE_SHARE:
        raise ValueError(
            "water enters or leaves inside the plane, so its flow has no stream function. The "
            f"shares of the budget are: {listed}"
        )
    notes = [f"these shares of the budget are left out: {listed}"] if listed else []
    inflow = sum(terms.values()) - np.diff(across, axis=1) - np.diff(along, axis=0)
    # A solver's residues have both signs. What adds up over a part of the plane changes the flow.
    discrepancy = np.abs(np.cumsum(np.cumsum(inflow * active, axis=0), axis=1)).max() / total
    if discrepancy > _MOST_DISCREPANCY:
        complaint = (
            f"a part of it is out of balance by {discrepancy:.1%} of the budget; its solver needs "
            "a tighter closure, or a package does not save its flows"
        )
        if discrepancy > 10 * _MOST_DISCREPANCY:
            raise ValueError(complaint)
        warn(complaint, DataWarning)
    return active, notes
