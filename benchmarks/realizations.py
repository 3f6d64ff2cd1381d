"""What the statistical benchmarks share: their flows, running many, and printing a table."""

import warnings
from collections.abc import Callable, Iterable
from typing import Any

import loky

import flowstretch as fs

SIZE = 256, 64


def spectral(deviation: float, seed: int, size: tuple[int, int] = SIZE) -> fs.Flow:
    return fs.spectral_flow(size, velocity_std=deviation, seed=seed)


def darcy(seed: int, size: tuple[int, int] = SIZE, **medium: Any) -> fs.Flow:
    return fs.darcy_flow(fs.random_conductivity(size, seed=seed, **medium))


def in_parallel(work: Callable[[Any], Any], seeds: Iterable[Any]) -> list[Any]:
    """One seed to a core, since much of a realization's work is on one thread."""

    def quietly(seed: Any) -> Any:
        with warnings.catch_warnings(action="ignore", category=fs.FlowstretchWarning):
            return work(seed)

    executor = loky.get_reusable_executor(env={"FLOWSTRETCH_THREADS": "1"})
    return list(executor.map(quietly, seeds))


def row(*cells: Any) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)
