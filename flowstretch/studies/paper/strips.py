"""Figure 1: strips along two streamlines of a Darcy flow."""

import numpy as np
import xarray as xr

from flowstretch.flows.darcy.darcy_flow import darcy_flow
from flowstretch.flows.random_conductivity import random_conductivity
from flowstretch.studies.paper.claims import Claim, Settings
from flowstretch.tracing.check_frames import check_frames
from flowstretch.tracing.deformation import strip_vector
from flowstretch.tracing.elongation import elongation
from flowstretch.tracing.inject import inject
from flowstretch.tracing.trace import trace

_VIEW = (48, 16)
_DURATION, _STRIPS, _SAMPLES_PER_STRIP = 24.0, 16, 30
_MOST_RESIDUAL = 1e-6


def strips(settings: Settings) -> tuple[xr.Dataset, list[Claim]]:
    flow = darcy_flow(random_conductivity((160, 32), log_variance=1, seed=settings.seed))
    candidates = inject(flow, 200, bounds=(1, 2, 8, 24), seed=settings.seed)
    travel = trace(flow, candidates, times=_DURATION)["distance"].values[:, 0]
    starts = candidates[np.argsort(travel)[[10, -10]]]  # a slow line and a fast one
    times = np.linspace(0, _DURATION, _STRIPS * _SAMPLES_PER_STRIP + 1)
    lines = trace(flow, starts, times=times, frame="cartesian", tolerance=1e-11)

    low, high = float(lines["y"].min()) - 2, float(lines["y"].max()) + 2
    margin = max(0, _VIEW[1] - (high - low)) / 2
    x = np.arange(0, max(_VIEW[0], float(lines["x"].max()) + 1), 0.1)
    y = np.arange(low - margin, high + margin, 0.1)
    marks = lines.isel(time=slice(None, None, _SAMPLES_PER_STRIP))
    parts = (marks["x"], marks["y"], *strip_vector(marks, np.pi / 2))
    data = xr.Dataset(
        {
            "speed": (("y", "x"), flow.sample(x, y[:, None])["speed"].values),
            **{f"path_{name}": lines[name].variable for name in ("x", "y", "speed", "shear")},
            "elongation": elongation(lines, np.pi / 2).variable,
            **{
                f"strip_{name}": (("line", "strip"), part.values)
                for name, part in zip(("x", "y", "dx", "dy"), parts, strict=True)
            },
        },
        {"x": x, "y": y, "time": times, "line": ["slow", "fast"]},
        flow.provenance,
    )

    residuals = check_frames(flow, candidates[:32], times[::80]).residuals
    aligned = elongation(lines, 0) / (lines["speed"] / lines["speed"].isel(time=0))
    found = {
        "ε′ is upper triangular: ε′₂₁": residuals["lower_left"],
        "ε′₁₁ = dV/ds: residual": residuals["acceleration"],
        "the shear integral gives F: residual": residuals["closed_form"],
        "an aligned strip has ℓ = V/V₀: residual": float(abs(aligned - 1).max()),
    }
    return data, [Claim(text, 0, value, _MOST_RESIDUAL, "tracer") for text, value in found.items()]
