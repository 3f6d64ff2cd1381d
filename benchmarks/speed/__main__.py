"""flowstretch beside its peers, on the same work in the same run.

    pip install --prefer-binary -e ".[benchmarks]"
    python benchmarks/speed [--only NAME ...] [--out DIR] [--reference modes64.json]

Everything runs on one core unless a row says otherwise, and compilation is left out.
"""

import os

for variable in ("OMP", "OPENBLAS", "MKL", "RAYON"):
    os.environ[f"{variable}_NUM_THREADS"] = "1"
os.environ["FLOWSTRETCH_THREADS"] = "1"
os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"

import argparse  # noqa: E402
import warnings  # noqa: E402
from pathlib import Path  # noqa: E402

import darcy  # noqa: E402
import ensembles  # noqa: E402
import fields  # noqa: E402
import material  # noqa: E402
import measured  # noqa: E402
import mixing  # noqa: E402
import particles  # noqa: E402
import pore_scale  # noqa: E402
import reading  # noqa: E402
import scaling  # noqa: E402
import three_dimensions  # noqa: E402
import tracing  # noqa: E402
import walking  # noqa: E402
import whole_job  # noqa: E402
from timing import one_core  # noqa: E402

import flowstretch as fs  # noqa: E402

SECTIONS = {
    "tracing": tracing.against_peers,
    "sampling": scaling.sampling_and_size,
    "threads": scaling.threads,
    "scaling": scaling.growth_of_cost,
    "startup": scaling.startup,
    "arithmetic": scaling.arithmetic_limit,
    "material": material.line_across_a_flow,
    "particles": particles.against_peers,
    "plume": particles.threads,
    "integral": mixing.cost_of_the_integral,
    "strip": mixing.against_a_grid_solver,
    "folded": mixing.folded_strip,
    "picture": mixing.picture,
    "walk": walking.against_numpy,
    "segment": walking.segment_against_markov,
    "generator": fields.against_gstools,
    "darcy": darcy.against_pyamg,
    "rough": darcy.rough_map,
    "cells": darcy.growth_with_cells,
    "darcy3d": three_dimensions.solver,
    "tracing3d": three_dimensions.tracer,
    "discs": pore_scale.growth_with_discs,
    "image": pore_scale.large_image,
    "ngsolve": pore_scale.against_ngsolve,
    "reading": reading.growth_with_size,
    "fit": measured.reading_and_fitting,
    "workers": ensembles.workers,
    "driver": ensembles.driver_memory,
    "command": whole_job.default_command,
    "first": whole_job.first_and_warm_runs,
    "stages": whole_job.stages,
}
ON_ALL_CORES = (
    "threads",
    "plume",
    "folded",
    "darcy",
    "rough",
    "darcy3d",
    "material",
    "discs",
    "image",
    "workers",
    "driver",
    "command",
    "first",
)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=list(SECTIONS))
    parser.add_argument("--out", type=Path, default=Path("results"))
    parser.add_argument("--earlier", type=Path, help="Another checkout, for the section `first`.")
    default = Path(__file__).resolve().parents[2] / "tests/reference/modes64.json"
    parser.add_argument("--reference", type=Path, default=default)
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", fs.WrapWarning)
    warnings.simplefilter("ignore", fs.TailWarning)
    for name in options.only:
        print(f"\n== {name}", flush=True)
        with one_core(name not in ON_ALL_CORES):
            SECTIONS[name](options)


if __name__ == "__main__":
    main()
