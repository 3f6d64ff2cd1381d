"""The overview of a study: its table and its figure."""

from pathlib import Path

import pandas as pd
import xarray as xr

from flowstretch.common import arguments
from flowstretch.common.metadata import FORMAT_VERSION
from flowstretch.io.atomic import replacing
from flowstretch.studies.ensemble.store import FIGURE, TABLE


def study_table(results: xr.Dataset) -> pd.DataFrame:
    """The pooled parameters and exponents of a study, with a row for each point of the sweep.

    Parameters
    ----------
    results : Dataset
        From `open_study` or `run_study`.

    Returns
    -------
    DataFrame
        The swept keys, and then each `pooled_…` variable without that prefix. Those of a source or
        a walk start with its name, as `traced_growth_exponent` does. `to_csv` exports it.
    """
    arguments.instance("results", results, xr.Dataset, "open_study gives one")
    if "pooled_count" not in results:
        raise ValueError("results must come from open_study, and keep its pooled variables")
    columns: dict[str, xr.DataArray] = {}
    for stored, values in results.data_vars.items():
        name = str(stored).removeprefix("pooled_")
        if name == stored or "time" in values.dims:
            continue
        if dim := next((dim for dim in ("source", "model") if dim in values.dims), None):
            columns |= {
                f"{each}_{name}": values.sel({dim: each}, drop=True) for each in values[dim].values
            }
        else:
            columns[name] = values
    swept = results["pooled_count"].dims
    table = xr.Dataset(columns).expand_dims("row").to_dataframe(["row", *swept]).reset_index()
    return table.drop(columns="row").assign(format_version=FORMAT_VERSION)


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
