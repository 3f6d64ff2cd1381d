"""The tracer against its peers, at equal error."""

import json
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np
import solvers
from matplotlib.figure import Figure
from timing import best_times, report

import flowstretch as fs

TARGET, LINES = 1e-6, 4000
REACHED = -4, 104, -4, 36  # bounds that hold the reference lines
TOLERANCES = 10.0 ** np.arange(-4.5, -10.1, -0.0625)


class Problem(NamedTuple):
    modes: solvers.Modes
    starts: np.ndarray
    reference: np.ndarray

    def error(self, solve: solvers.Solver) -> float:
        miss = np.linalg.norm(solve(self.starts) - self.reference, axis=(1, 2))
        return float(np.median(miss / np.linalg.norm(self.reference, axis=(1, 2))))


class Entry(NamedTuple):
    """A tool in one of its configurations."""

    tool: str
    setting: str
    make: Callable[[float], solvers.Solver]
    lines: int  # to time it on; the time of a peer is in proportion to the lines


def load_problem(path: Path) -> Problem:
    data = {name: np.array(value) for name, value in json.loads(path.read_text()).items()}
    modes = solvers.Modes(data["wavevectors"], data["amplitudes"], data["phases"])
    return Problem(modes, data["starts"], data["F"][:, -1])


def gridded(flow: fs.Flow, tolerance: float) -> solvers.Solver:
    """The grid is made anew in each call, so its time counts."""
    return lambda starts: solvers.ours(flow.gridded(REACHED, tolerance=TARGET), tolerance)(starts)


def entries(modes: solvers.Modes) -> list[Entry]:
    flow = fs.Flow.from_modes(*modes, mean=(1, 0))
    found = [
        Entry("flowstretch, modes", "", partial(solvers.ours, flow), LINES),
        Entry("flowstretch, gridded", "gridding counted", partial(gridded, flow), LINES),
        Entry("flowstretch, gridded once", "10 × the lines", partial(gridded, flow), 10 * LINES),
        Entry("SciPy", "DOP853", partial(solvers.scipy, modes), 12),
    ]
    peers = {
        "heyoka": [
            Entry(
                "heyoka",
                f"{widths} vector(s), {'compact' if compact else 'unrolled'}",
                partial(solvers.heyoka, modes, widths=widths, compact=compact),
                800,
            )
            for widths, compact in ((1, False), (2, False), (2, True))
        ],
        "diffrax": [Entry("diffrax", "Dopri8, vmap", partial(solvers.diffrax, modes), 200)],
    }
    for package, own in peers.items():
        if find_spec(package) is None:
            print(f"{package} is missing")
        else:
            found += own
    return found


def draw(curves: dict[str, list[tuple[float, float]]], path: Path) -> None:
    figure = Figure(figsize=(6.4, 4.4), layout="constrained")
    ax = figure.add_subplot(xlabel="time for one line [µs]", ylabel="median relative error of F")
    for (tool, points), marker in zip(curves.items(), "osP^vD", strict=False):
        ax.loglog(*np.transpose(points), f"{marker}-", ms=4, label=tool)
    ax.axhline(TARGET, color="gray", lw=0.6)
    ax.legend(fontsize="small")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=150)
    print(f"Wrote {path}")


def against_peers(options: Namespace) -> None:
    problem = load_problem(options.reference)

    def job(entry: Entry, solve: solvers.Solver) -> Callable[[], object]:
        return partial(solve, np.resize(problem.starts, (entry.lines, 2)))

    tuned = []
    for entry in entries(problem.modes):
        # Bisection for the loosest tolerance that meets the target
        low, high, met = -1, len(TOLERANCES), None
        while high - low > 1:
            middle = (low + high) // 2
            if (error := problem.error(solve := entry.make(TOLERANCES[middle]))) <= TARGET:
                high, met = middle, (entry, solve, TOLERANCES[middle], error)
            else:
                low = middle
        if met is None:
            print(f"{entry.tool} ({entry.setting}) does not reach an error of {TARGET}")
        else:
            tuned.append(met)

    best: dict[str, tuple[float, Entry, float]] = {}
    times = best_times(*(job(entry, solve) for entry, solve, *_ in tuned))
    for (entry, _, tolerance, error), seconds in zip(tuned, times, strict=True):
        each = 1e6 * seconds / entry.lines
        print(
            f"{entry.tool:<27}{entry.setting:<26}tolerance {tolerance:.1e}  "
            f"error {error:.1e}{each:>10,.1f} µs a line"
        )
        if entry.tool not in best or each < best[entry.tool][0]:
            best[entry.tool] = each, entry, tolerance
    own = [tool for tool in best if tool.startswith("flowstretch")]
    for tool in own:
        for peer in (name for name in best if name not in own):
            report(f"{tool}, against {peer}", best[peer][0] / best[tool][0], "at equal error")

    sweep = [
        (entry, entry.make(factor * tolerance))
        for _, entry, tolerance in best.values()
        for factor in (30, 1, 1e-2)
    ]
    curves: dict[str, list[tuple[float, float]]] = {}
    for (entry, solve), seconds in zip(
        sweep, best_times(*(job(*each) for each in sweep), rounds=5), strict=True
    ):
        curves.setdefault(entry.tool, []).append(
            (1e6 * seconds / entry.lines, problem.error(solve))
        )
    draw(curves, options.out / "error_against_time.png")
