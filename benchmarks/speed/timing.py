"""Timing that holds up on a busy machine, and the rows that report it."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# Code for a fresh process's peak memory, on Linux. getrusage would count that of its parent too.
PEAK_KB = 'int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])'


@contextmanager
def one_core(pinned: bool) -> Iterator[None]:
    """Pin this thread and its children, where the system can, so that no peer takes more."""
    cores = os.sched_getaffinity(0) if pinned and hasattr(os, "sched_getaffinity") else None
    if cores:
        os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        if cores:
            os.sched_setaffinity(0, cores)


def best_times(*jobs: Callable[[], object], rounds: int = 7) -> list[float]:
    """The shortest time of each job. They run in turns, so that all meet the same load."""
    best = [float("inf")] * len(jobs)
    for _ in range(rounds):
        for index, job in enumerate(jobs):
            begin = time.perf_counter()
            job()
            best[index] = min(best[index], time.perf_counter() - begin)
    return best


def in_fresh_process(code: str) -> str:
    return subprocess.run(
        [sys.executable, "-c", code], check=True, capture_output=True, text=True
    ).stdout


def report(work: str, ratio: float, details: str) -> None:
    print(f"{work:<58}{ratio:>9.2f}×  {details}", flush=True)


def require(condition: bool, complaint: str) -> None:
    """A fast wrong answer is not reported."""
    if not condition:
        raise SystemExit(f"wrong result: {complaint}")
