"""Brings what earlier releases saved up to date, as it opens."""

import numpy as np
import xarray as xr

from flowstretch.common.alerts import MixingWarning, StrandWarning, warn
from flowstretch.common.arrays import Array
from flowstretch.common.intervals import NO_ESTIMATE, bounds, with_ends
from flowstretch.parameters.correlation import decorrelation_length
from flowstretch.report.verdict import FIELDS, PREFIXES
from flowstretch.stretching.sampled_mean import ADVICE

TRUE_MEAN_FORMAT = 3  # earlier formats have the mean of the sampled lines, and no count of saddles
_MOST_BENDING = 0.03  # beyond which those releases called a strip's field approximate


def current_statistics(data: xr.Dataset) -> xr.Dataset:
    """Add what earlier statistics lack. Before format 9, the tortuosity is unknown.

    Formats before 7 gave a λ_c that is not measurable as the highest value of its integral. That
    value becomes `correlation_integral`, and λ_c becomes NaN.
    """
    if "tortuosity" not in data:
        data = data.assign(with_ends("tortuosity", (), NO_ESTIMATE))
    if "correlation_integral" in data:
        return data
    ends = "", "_low", "_high", "_jackknife"
    data = data.assign({f"correlation_integral{e}": data[f"correlation_length{e}"] for e in ends})
    if np.isinf(data["correlation_length_high"]):
        data = data.assign({f"correlation_length{e}": np.nan for e in ends[:3]})
    correlation = np.vstack([data["speed_correlation"], data["speed_correlation_jackknife"]])
    length = bounds(decorrelation_length(correlation, float(data["lag"][1])), log=True)
    data = data.assign(with_ends("decorrelation_length", (), length))
    data["decorrelation_length"].attrs = {
        key: value for key, value in data["lag"].attrs.items() if key == "units"
    }
    return data.assign(tail_start=data["slowest_speed"])


def current_report(root: xr.Dataset) -> xr.Dataset:
    """Add what the root of an earlier report lacks, as unknown or as not judged.

    Formats before 3 have no strands, no spans and no verdicts on the mean. Those before 4 have no
    scatter between lines, and those before 7 no share of the starts.
    """
    unjudged = "inconclusive", "The release that made this result did not judge it.", np.nan, np.nan
    by_model = {
        prefix + name: value
        for prefix in PREFIXES.values()
        for name, value in zip(FIELDS, unjudged, strict=True)
    }
    defaults = {
        **{name: ("model", np.full(root.sizes["model"], each)) for name, each in by_model.items()},
        "in_sample": ("model", np.zeros(root.sizes["model"], bool)),
        **dict.fromkeys(
            ("strand_share", "strand_law"), ("time", np.full(root.sizes["time"], np.nan))
        ),
        "log_scatter": xr.full_like(root["geometric_elongation"], np.nan).drop_attrs(deep=False),
        "start_share": np.nan,
    }
    return root.assign({name: each for name, each in defaults.items() if name not in root})


def current_pieces(data: xr.Dataset) -> xr.Dataset:
    """Before format 9, the pieces of a segment walk lack their progress along the mean flow."""
    return data if "progress" in data else data.assign(progress=np.nan * data["distance"])


def current_strip(data: xr.Dataset) -> xr.Dataset:
    """Add what a strip of a format before 9 lacks. It is lamellar, even where that is wrong."""
    if "is_lamellar" in data:
        return data
    is_wrong = (data["bending"] > _MOST_BENDING) | (data["time"] >= data["doubtful_time"])
    if is_wrong.any():
        warn(
            "this strip is from an earlier release, which took it for lamellae at all times. From "
            f"t = {float(data['time'][is_wrong].min()):.4g} they do not describe it; run it again",
            MixingWarning,
        )
    more = {"is_lamellar": xr.ones_like(is_wrong), "error": xr.full_like(is_wrong, np.nan, float)}
    return data.assign(more).assign_attrs(dispersivity=np.zeros(2))


def warn_of_an_earlier_mean(subject: str, advice: str = ADVICE) -> None:
    warn(
        f"{subject} from an earlier release, whose mean elongation and its slope are those of "
        "sampled lines. If the flow has saddles or solids, they miss the strands and are too low "
        f"at late times. {advice}",
        StrandWarning,
    )


def clearance_of_format_1(masked: Array) -> Array:
    """Convert format 1's mask of the cells that touch a gap to a clearance at the nodes.

    A node is in the gap, and is NaN, if all four cells around it are masked.
    """
    cells = np.pad(masked, 1, constant_values=True)
    return np.where(cells[1:, 1:] & cells[1:, :-1] & cells[:-1, 1:] & cells[:-1, :-1], np.nan, 1)
