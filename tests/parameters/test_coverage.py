"""Whether 95 % intervals cover as often as they claim, over independent flows."""

import numpy as np
import pytest
import xarray as xr

import flowstretch as fs

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::flowstretch.TailWarning")]
PARAMETERS = "correlation_length", "beta", "speed_scale", "shear_exponent", "shear_scale"


@pytest.fixture(scope="module")
def flows():
    return [fs.spectral_flow((256, 64), velocity_std=0.5, seed=seed) for seed in range(40)]


def test_parameters(flows):
    distances, kept = np.arange(0, 200, 0.25), ["x", "y", "speed", "shear"]
    lines = [
        fs.trace(
            flow,
            fs.inject(flow, 300, seed=seed),
            distances=distances,
            variables=kept,
            tolerance=1e-6,
        )
        for seed, flow in enumerate(flows)
    ]
    with pytest.warns(fs.DataWarning, match="without `x` and `y`"):  # only its values are used
        pooled = fs.estimate(xr.concat([each.drop_vars(["x", "y"]) for each in lines], "line"))
    results = [fs.estimate(each) for each in lines]
    coverage = {
        name: np.mean(
            [(e := getattr(r, name)).low <= getattr(pooled, name).value <= e.high for r in results]
        )
        for name in (*PARAMETERS, "sign_balance", "sign_memory")
    }
    print(coverage, pooled)
    assert min(coverage.values()) >= 0.85


def test_geometric_elongation(flows):
    curves = xr.concat(
        [
            fs.elongation_curves(
                fs.trace(
                    flow, fs.inject(flow, 1000, seed=seed), times=[3, 10, 30, 100], tolerance=1e-6
                )
            )
            for seed, flow in enumerate(flows)
        ],
        "flow",
    )
    pooled = curves.geometric_elongation.mean("flow")
    covered = (curves.geometric_elongation_low <= pooled) & (
        pooled <= curves.geometric_elongation_high
    )
    print(coverage := covered.mean("flow").values)
    assert coverage.min() >= 0.85
