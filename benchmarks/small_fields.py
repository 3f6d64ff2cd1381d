"""Fields that are too small alone: the tables in docs/small-fields.md.

    python benchmarks/small_fields.py {sizes,crops} [--only NAME ...]

`sizes` takes each report at its word, and tries a field of the size that it names. A narrow
field of that length then names a number of fields, which is tried too. `crops` takes two
dozen crops of 50 × 10 λ_c as one ensemble.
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
SEGMENT = {"models": ["segment"]}
CROPPED = ["Weibull", "layers 3:1, steep", "spectral 2:1, tilted"]
LARGE_SEEDS = range(100, 108)  # one large flow alone leaves λ_c uncertain by up to 14 %
RIM = 16  # between a crop and its periodic image


def field(name: str, size: tuple[float, float], seed: int, *, bounded: bool) -> fs.Flow:
    box = tuple(8 * math.ceil((side + RIM * bounded) / 8) for side in size)
    flow = MEDIA[name](seed=seed, size=box)
    return cropped(flow, size) if bounded else flow


def one_field(name: str, needs: fs.Needs, seed: int, bounded: bool) -> str:
    large = field(name, (needs.length, needs.width), seed, bounded=bounded)
    report = fs.validate(large, lines=needs.lines, seed=seed, **SEGMENT)
    size = f"{'roughly ' * needs.is_rough}{needs.length:.0f} × {needs.width:.0f}"
    return f"{size}: {report.verdicts['segment']}"


def many_fields(name: str, length: float, seed: int, bounded: bool) -> str:
    size = length, SMALL[1]
    needs = fs.validate(field(name, size, seed, bounded=bounded), seed=seed, **SEGMENT).needs
    if not (needs and needs.fields):
        return "none named"
    flows = (field(name, size, seed + k + 1, bounded=bounded) for k in range(needs.fields))
    report = fs.validate(flows, lines=math.ceil(needs.lines / needs.fields), seed=seed, **SEGMENT)
    return f"{needs.fields}: {report.verdicts['segment']}"


def trial(case: tuple[int, str]) -> None:
    name, seed, bounded = case[1], 1000 * case[0], case[0] % 2 == 0
    small = fs.validate(field(name, SMALL, seed, bounded=bounded), seed=seed, **SEGMENT)
    found = [f"none named: {small.verdicts['segment']}", ""]
    if needs := small.needs:
        found[0] = one_field(name, needs, seed + 1, bounded)
        found[1] = many_fields(name, needs.length, seed + 2, bounded)
    row(name, "bounded" if bounded else "periodic", *found)


def sizes(names: list[str]) -> None:
    row("Medium", "Domain", "Size named, and the verdict there", "Number named, and their verdict")
    row(*["---"] * 4)
    in_parallel(trial, enumerate(names))


def crops(names: list[str]) -> None:
    row("Medium", "λ_c", "From the crops", "One alone", "Together", "MB at crop 8, 24")
    row(*["---"] * 6)
    for name in names:
        large = (MEDIA[name](seed=seed, size=(1024, 96)) for seed in LARGE_SEEDS)
        scale = fs.estimate(large, seed=0).correlation_length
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
        crops(options.only or CROPPED)


if __name__ == "__main__":
    main()
