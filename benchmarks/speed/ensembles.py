"""How a study scales with its workers and its realizations."""

import tempfile
from argparse import Namespace

from timing import PEAK_KB, in_fresh_process, report

_RUN = """
import time, warnings
import flowstretch as fs
warnings.simplefilter("ignore")
study = {{
    "seed": 1,
    "realizations": {realizations},
    "flow": {{"kind": "spectral", "size": {size}, "velocity_std": 0.3}},
    "validate": {checks},
}}
run, begin = fs.run_study, time.perf_counter()
assert (run(study, {folder!r}, workers={workers})["status"] == "ok").all()
print(time.perf_counter() - begin, {peak} / 1e3)
"""


def _run(
    realizations: int, workers: int, size: list[int], checks: dict[str, object]
) -> list[float]:
    """The seconds that it takes, and the driver's peak memory in MB."""
    with tempfile.TemporaryDirectory() as folder:
        code = _RUN.format(
            size=size,
            checks=checks,
            peak=PEAK_KB,
            realizations=realizations,
            folder=folder,
            workers=workers,
        )
        return list(map(float, in_fresh_process(code).split()))


def workers(options: Namespace) -> None:
    (two, _), (one, _) = (_run(40, n, [128, 32], {"lines": 500, "walkers": 1000}) for n in (2, 1))
    report("Two workers against one, on 40 realizations", one / two, f"{two:.0f} and {one:.0f} s")


def driver_memory(options: Namespace) -> None:
    (_, few), (_, many) = (_run(n, 2, [32, 16], {"lines": 64, "walkers": 64}) for n in (20, 200))
    report("Memory of the driver, 200 against 20", many / few, f"{many:.0f} and {few:.0f} MB")
