"""The overview of a study: its table, its figure and its printed summary."""

import json
import textwrap
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from flowstretch.common import arguments
from flowstretch.common.dimensions import in_three_d
from flowstretch.common.metadata import FORMAT_VERSION, cells_of_a_study, pooled_part
from flowstretch.io.atomic import replacing
from flowstretch.parameters.estimator import OF_THE_SHEAR
from flowstretch.parameters.statistics import ESTIMATES
from flowstretch.report.findings import Findings
from flowstretch.report.verdict import stored_verdicts
from flowstretch.stretching.lyapunov import AMONG_CELLS
from flowstretch.studies.recipes import RECIPES
from flowstretch.studies.store import FIGURE, TABLE


def study_table(results: xr.Dataset) -> pd.DataFrame:
    """The pooled parameters and exponents of a study, with a row for each point of the sweep.

    Parameters
    ----------
    results : Dataset
        From `open_study` or `run_study`.

    Returns
    -------
    DataFrame
        The swept keys, and then each `pooled_…` number without that prefix. Those of a source or
        a walk start with its name, as `traced_growth_exponent` does. `to_csv` exports it.

    Examples
    --------
    >>> flow, sweep = {"kind": "darcy", "size": [32, 16]}, {"log_variance": [0.5, 1]}
    >>> study = {"seed": 1, "realizations": 2, "flow": flow, "sweep": sweep}
    >>> study["validate"] = {"lines": 100, "walkers": 200}
    >>> table = fs.study_table(fs.run_study(study, "sweep", workers=1))
    >>> table[["log_variance", "count"]].to_dict("list")
    {'log_variance': [0.5, 1.0], 'count': [2, 2]}
    """
    arguments.instance("results", results, xr.Dataset, "open_study gives one")
    if "pooled_count" not in results:
        raise ValueError("results must come from open_study, and keep its pooled variables")
    columns: dict[str, xr.DataArray] = {}
    swept = results["pooled_count"].dims
    for stored, values in results.data_vars.items():
        name = str(stored).removeprefix("pooled_")
        if name == stored or set(values.dims) - {*swept, "source", "model"}:
            continue
        if dim := next((dim for dim in ("source", "model") if dim in values.dims), None):
            columns |= {
                f"{each}_{name}": values.sel({dim: each}, drop=True) for each in values[dim].values
            }
        else:
            columns[name] = values
    table = xr.Dataset(columns).expand_dims("row").to_dataframe(["row", *swept]).reset_index()
    return table.drop(columns="row").assign(format_version=FORMAT_VERSION)


def _findings(point: xr.Dataset) -> Findings:
    pooled, count = pooled_part(point), int(point["pooled_count"])
    why = {
        name: "the realizations cannot give it" * bool(pooled[name].isnull()) for name in ESTIMATES
    }
    cells = cells_of_a_study(point)
    if len(cells.get("flow_cell_size", ())) == 3:
        pooled["cell_depth"] = cells["flow_cell_size"][2]  # without a Λ, only this shows it is 3D
        why |= dict.fromkeys(OF_THE_SHEAR, in_three_d("parameters.IN_THE_FACES"))
        why["lyapunov_exponent"] = AMONG_CELLS
    window = float(pooled["window_start"]), float(pooled["window_end"])
    failed = int(((point["status"] == "ok") & ~point["frames_passed"]).sum())
    definition = json.loads(point.attrs["definition"])
    return Findings(
        late=pooled.sel(time=window[1]) if window[1] > 0 else pooled.isel(time=0),
        verdicts=stored_verdicts(pooled),
        parameters=pooled.assign(
            parameter=list(why), obstacle=("parameter", list(why.values()))
        ).assign_attrs(cells),
        basis=f"{count:,} realization(s)",
        window=window,
        without_slip=RECIPES[definition["flow"]["kind"]].without_slip,
        misses_strands=False,  # a study that has just run has renewed its sampled means
        frames=f"It failed in {failed:,} realization(s)." if failed else "It passed in each.",
        frames_passed=not failed,
        angle=point.coords.get("strip_angle", definition["validate"].get("strip_angle")),
    )


def describe_study(results: xr.Dataset, *, full: bool) -> str:
    """The summary of each point of the sweep, in the form that `validate` has for one flow."""
    counts, parts = results["pooled_count"], []
    for index in np.ndindex(counts.shape):
        point = results.isel(dict(zip(counts.dims, index, strict=True)))
        title = ", ".join(f"{dim} = {point[dim].item()}" for dim in counts.dims) or "Pooled"
        parts.append(f"{title}: {int(point['pooled_count']):,} realization(s)")
        if point["pooled_count"]:
            parts.append(textwrap.indent(_findings(point).text(full=full), "  "))
    return "\n".join(parts)


def save_overview(results: xr.Dataset, folder: Path) -> list[Path]:
    """Write the table, and the figure if there is anything to draw."""
    from flowstretch.plot.pooled import plot_study  # matplotlib is slow to import

    with replacing(folder / TABLE) as draft:
        study_table(results).to_csv(draft, index=False)
    if not results["pooled_count"].any():
        return [folder / TABLE]
    with replacing(folder / FIGURE) as draft:
        plot_study(results).savefig(draft, format="png", dpi=130)
    return [folder / TABLE, folder / FIGURE]
