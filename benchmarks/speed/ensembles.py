"""How a study scales with its workers and its realizations."""

import tempfile
from argparse import Namespace

from timing import in_fresh_process, report

_RUN = """
import resource, time, warnings
import flowstretch as fs
warnings.simplefilter("ignore")
study = {{
    "seed": 1,
    "realizations": {realizations},
    "flow": {{"kind": "spectral", "size": [128, 32], "velocity_std": 0.3}},
    "validate": {{"lines": 500, "walkers": 1000}},
}}
run, begin = fs.run_study, time.perf_counter()
assert (run(study, {folder!r}, workers={workers})["status"] == "ok").all()
print(time.perf_counter() - begin, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3)
"""


def _run(realizations: int, workers: int) -> list[float]:
    """The seconds that it takes, and the driver's peak memory in MB."""
    with tempfile.TemporaryDirectory() as folder:
        code = _RUN.format(realizations=realizations, folder=folder, workers=workers)
        return list(map(float, in_fresh_process(code).split()))


def workers_and_memory(options: Namespace) -> None:
    (_, few), (two, _), (one, _), (_, many) = _run(20, 2), _run(40, 2), _run(40, 1), _run(200, 2)
    report("Two workers against one, on 40 realizations", one / two, f"{two:.0f} and {one:.0f} s")
    report("Memory of the driver, 200 against 20", many / few, f"{many:.0f} and {few:.0f} MB")
