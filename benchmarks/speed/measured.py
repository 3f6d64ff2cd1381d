"""Reading and fitting a large table of velocities between grains."""

import tempfile
from argparse import Namespace
from pathlib import Path

import numpy as np
from timing import PEAK_KB, in_fresh_process, report, require

_PITCH, _RADIUS = 40, 12  # in cells
_RUN = """
import time
import flowstretch as fs
fs.Flow.from_velocity, fs.shear_flow().sample(0, 0)
begin = time.perf_counter()
flow = fs.Flow.from_velocity(fs.read_velocity({path!r}))
seconds, peak = time.perf_counter() - begin, {peak}
print(seconds, peak / 1e6, flow.attrs["solids"], flow.attrs["misfit"])
"""


def _stream_function(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """A flow along x, without slip on a square array of discs."""
    center, room = _PITCH * (y // _PITCH + 0.5), _PITCH / 2 - _RADIUS
    gap = np.clip((np.hypot(x % _PITCH - _PITCH / 2, y - center) - _RADIUS) / room, 0, 1)
    return y - (y - center) * (1 - gap**2) ** 4


def _measure(side: int, folder: Path) -> tuple[float, float]:
    y, x = np.indices((side, side), dtype=float).reshape(2, -1)
    u = (_stream_function(x, y + 1e-4) - _stream_function(x, y - 1e-4)) / 2e-4
    v = (_stream_function(x - 1e-4, y) - _stream_function(x + 1e-4, y)) / 2e-4
    rows = np.column_stack([x, y, u, v]).round(6)
    np.savetxt(path := folder / f"{side}.txt", rows, "%.7g", header="x y u v")
    seconds, peak, solids, misfit = map(
        float, in_fresh_process(_RUN.format(peak=PEAK_KB, path=str(path))).split()
    )
    require(solids == (side // _PITCH) ** 2 and misfit < 0.01, "the fit misses the grains")
    return seconds, peak


def reading_and_fitting(options: Namespace) -> None:
    with tempfile.TemporaryDirectory() as folder:
        (small, least), (large, most) = (_measure(side, Path(folder)) for side in (1000, 1400))
    report(
        "Time a point, 1400² against 1000²", large / small / 1.96, f"{large:.0f} and {small:.0f} s"
    )
    report("Memory a point, the same", most / least / 1.96, f"{most:.1f} and {least:.1f} GB")
