"""Fields that are too small alone: the tables in docs/small-fields.md.

    python benchmarks/small_fields.py {sizes,crops} [--only NAME ...]

`sizes` takes each report at its word, and tries a field of the size that it names. `crops` takes
two dozen crops of 50 × 10 λ_c as one ensemble.
"""

import argparse
import math
import warnings
from collections.abc import Iterator

import numpy as np
import psutil
from media import FRESH, MEDIA, cropped
from realizations import in_parallel, row

import flowstretch as fs

SMALL, CROPS = (64, 16), 24
RIM = 16  # between a crop and its periodic image


def field(name: str, size: tuple[float, float], seed: int, *, bounded: bool) -> fs.Flow:
    box = tuple(8 * math.ceil((side + RIM * bounded) / 8) for side in size)
    flow = MEDIA[name](seed=seed, size=box)
    return cropped(flow, size) if bounded else flow


def trial(case: tuple[str, bool, int]) -> str:
    name, bounded, seed = case
    small = fs.validate(field(name, SMALL, seed, bounded=bounded), models=["segment"], seed=seed)
    if (needs := small.needs) is None:
        return f"none needed: {small.verdicts['segment']}"
    size = f"{needs.length:.0f} × {needs.width:.0f}"
    large = field(name, (needs.length, needs.width), 1000 + seed, bounded=bounded)
    verdict = fs.validate(large, models=["segment"], lines=needs.lines, seed=seed).verdicts
    return f"{'roughly ' * needs.is_rough}{size}: {verdict['segment']}"


def sizes(names: list[str]) -> None:
    row("Medium", "Domain", "Size named, and the verdict there")
    row(*["---"] * 3)
    cases = [(name, seed % 2 == 0, seed) for seed, name in enumerate(names)]
    for (name, bounded, _), found in zip(cases, in_parallel(trial, cases), strict=True):
        row(name, "bounded" if bounded else "periodic", found)


def crops(names: list[str]) -> None:
    row("Medium", "λ_c", "From the crops", "One alone", "Together", "MB at crop 8, 24")
    row(*["---"] * 6)
    for name in names:
        scale = fs.estimate(MEDIA[name](seed=0, size=(1024, 96)), seed=0).correlation_length
        size, held = (50 * scale.value, 10 * scale.value), []

        def each(name: str = name, size: tuple = size, held: list = held) -> Iterator[fs.Flow]:
            for seed in range(1, CROPS + 1):
                held.append(psutil.Process().memory_info().rss / 1e6)
                yield field(name, size, seed, bounded=True)

        alone = fs.validate(field(name, size, 1, bounded=True), seed=0)
        joint = fs.validate(each(), lines=500, seed=0)
        verdicts = (", ".join(report.verdicts.values()) for report in (alone, joint))
        memory = np.round([held[7], held[-1]])
        row(name, scale, joint.statistics.correlation_length, *verdicts, memory)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=["sizes", "crops"])
    parser.add_argument("--only", nargs="+", choices=MEDIA)
    options = parser.parse_args()
    warnings.simplefilter("ignore", fs.FlowstretchWarning)
    if options.table == "sizes":
        sizes(options.only or list(FRESH))
    else:
        crops(options.only or ["spectral shell", "Weibull"])


if __name__ == "__main__":
    main()
