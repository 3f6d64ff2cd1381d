"""`breakthrough` and `dispersion`, their figures, and the command."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from support import SIGMAS, flow_of, run_command

import flowstretch as fs

OBLIQUE = fs.Flow.from_modes([[1, 0]], [0], [0], (-1.2, 1.6))


def assert_covers(results, name, exact):
    """Over independent results, the intervals hold the exact value about 95 times in 100."""
    hits = np.array(
        [(each[f"{name}_low"] <= exact) & (exact <= each[f"{name}_high"]) for each in results]
    )
    assert np.all(hits.mean(axis=0) > 0.95 - SIGMAS * np.sqrt(0.95 * 0.05 / len(results))), name
    widths = np.mean([each[f"{name}_high"] - each[f"{name}_low"] for each in results], axis=0)
    assert np.all(widths < 6 * np.std([each[name] for each in results], axis=0)), name


def test_values_and_intervals_in_a_uniform_flow():
    solute = {"diffusivity": 0.1, "dispersivity": (0.2, 0.05)}  # so D is 0.5 and 0.2
    moved = fs.transport(OBLIQUE, np.zeros((40_000, 2)), times=[2, 1], planes=4, seed=1, **solute)
    parts = [moved.isel(particle=slice(first, None, 80)) for first in range(80)]
    exact, times = stats.invgauss(2 / 16, scale=16), np.array([1.5, 2, 3])
    arrivals = [fs.breakthrough(each, times=times, quantiles=[0.1, 0.9]) for each in parts]
    for name, value in {
        "arrived_share": exact.cdf(times),
        "arrival_pdf": np.diff(exact.cdf(times), prepend=0) / np.diff(times, prepend=0),
        "arrival_quantiles": exact.ppf([0.1, 0.9]),
        "mean_arrival_time": 2,
        "arrival_variance": exact.var(),
    }.items():
        assert_covers(arrivals, name, value)
    spreading = list(map(fs.dispersion, parts))
    for name, value in {
        "longitudinal_mean": [2, 4],
        "transverse_mean": 0,
        "longitudinal_variance": [1, 2],
        "longitudinal_skewness": 0,
        "longitudinal_dispersion": 0.5,
        "transverse_dispersion": 0.2,
        "longitudinal_dispersivity": 0.25,
    }.items():
        assert_covers(spreading, name, np.array(value))


@pytest.mark.parametrize(("weighting", "power"), [("flux", 2), ("uniform", 1)])
def test_the_tail_of_arrivals_along_a_wall(weighting, power):
    flow = fs.shear_flow()  # β = 2, so the share yet to arrive falls as t^−β, or t^(1 − β)
    starts = fs.inject(flow, 20_000, weighting=weighting, bounds=(0, 0, 0, 1), seed=1)
    curves = fs.breakthrough(fs.transport(flow, starts, planes=1), times=[2, 10, 30])
    exact = curves.time.values**-power
    assert (abs(1 - curves.arrived_share - exact) < SIGMAS * np.sqrt(exact / 20_000)).all()
    if weighting == "uniform":  # then there is no mean
        assert curves.mean_arrival_time_high == np.inf


def test_particles_that_leave_give_no_moments():
    nodes = np.linspace(0, 4, 16)
    flow = flow_of(lambda x, y: y - x, nodes, nodes)  # a quarter leave by the top, before x + y = 5
    starts = np.column_stack([np.zeros(400), np.linspace(0.005, 3.995, 400)])
    moved = fs.transport(flow, starts, times=[1e-3, 1], planes=np.sqrt(0.5) * 5)
    with pytest.warns(fs.TracingWarning, match="never arrive"):
        curves = fs.breakthrough(moved).squeeze()
    assert curves.recovery == pytest.approx(0.75) and curves.mean_arrival_time.isnull()
    assert curves.arrival_quantiles.sel(quantile=0.5) == pytest.approx(2, abs=0.01)
    assert curves.arrival_quantiles.sel(quantile=0.9).isnull()
    with pytest.warns(fs.TracingWarning, match="by t = 1, particles have left"):
        spreading = fs.dispersion(moved)
    assert spreading.longitudinal_mean.notnull().values.tolist() == [True, False]
    fs.plot_dispersion(spreading.isel(time=[1])).figure.canvas.draw()


def test_particles_that_start_beyond_a_plane_do_not_count_for_it():
    moved = fs.transport(fs.shear_flow(), [(0, 1), (0, 2), (5, 1)], planes=[4, 6])
    curves = fs.breakthrough(moved)
    np.testing.assert_allclose(curves.mean_arrival_time, [3, 10 / 3])
    assert (curves.recovery == 1).all() and curves.arrival_quantiles.sel(
        quantile=0.99
    ).isnull().all()
    with pytest.raises(ValueError, match="give `times` to transport"):
        fs.dispersion(moved)
    with pytest.raises(ValueError, match="between 0 and 1"):
        fs.breakthrough(moved, quantiles=[50])


def test_selections_give_the_same_numbers(flow, starts):
    moved = fs.transport(flow, starts * [0, 1], times=[1, 4], planes=[5, 9])
    arrivals, spreading = fs.breakthrough(moved), fs.dispersion(moved)
    assert fs.breakthrough(moved.sel(plane=9)).mean_arrival_time.item() == pytest.approx(
        arrivals.mean_arrival_time[1].item()
    )
    assert fs.dispersion(moved.sel(time=4)).transverse_variance.item() == pytest.approx(
        spreading.transverse_variance[1].item()
    )
    assert fs.breakthrough(moved.isel(particle=3)).mean_arrival_time[0] == moved.arrival_time[3, 0]
    chosen = moved.initial_y > 30
    xr.testing.assert_equal(
        fs.dispersion(moved.where(chosen)), fs.dispersion(moved.isel(particle=chosen))
    )
    assert len(fs.plot_breakthrough(arrivals.sel(plane=9)).lines) == 1


def test_there_is_no_dispersivity_without_a_mean_flow():
    moved = fs.transport(fs.cellular_flow(), np.zeros((2000, 2)), times=2, diffusivity=0.1, seed=1)
    spreading = fs.dispersion(moved)
    assert (
        spreading.longitudinal_dispersivity.isnull().all()
        and (spreading.longitudinal_dispersion > 0).all()
    )


def test_figures(flow, starts):
    moved = fs.transport(flow, starts * [0, 1], times=[1, 4], planes=[5, 9])
    curves = fs.breakthrough(moved)
    tail = fs.plot_breakthrough(moved, of="tail").lines[1].get_ydata()
    np.testing.assert_allclose(np.nan_to_num(tail), 1 - curves.arrived_share[1])
    texts = fs.plot_breakthrough({"one": curves, "other": moved}).get_legend().texts
    assert [text.get_text() for text in texts] == ["one", "other", "plane at 5", "plane at 9"]
    across = fs.plot_dispersion(moved, of="dispersion").lines[1].get_ydata()
    np.testing.assert_allclose(across, fs.dispersion(moved).transverse_dispersion)


@pytest.mark.slow
def test_the_command(tmp_path):
    x, y = np.meshgrid(np.linspace(0, 30, 31), np.linspace(1, 9, 17))
    table = pd.DataFrame({"x": x.ravel(), "y": y.ravel(), "u": -0.1 * y.ravel(), "v": 0.0})
    table.to_csv(path := tmp_path / "shear.csv", index=False)
    words = "transport", path, "--out", tmp_path, "--particles", 3000
    facts = json.loads(run_command(*words, "--json").stdout)
    last = facts["breakthrough"][-1]  # the volume is 240, and the flow 4
    assert last["plane"] == pytest.approx(0, abs=1e-6) and facts["direction"] in (180, -180)
    mean = last["mean_arrival_time"]
    assert abs(mean["value"] - 60) < SIGMAS / 2 * (mean["high"] - mean["value"])
    assert isinstance(fs.load(tmp_path / "transport.nc"), xr.Dataset)
    assert pd.read_csv(tmp_path / "transport-breakthrough.csv").arrived_share.max() == 1

    given = "--start", "20,20,4,6", "--planes", "-10", "--dispersivity", "0.1,0.01", "--time", 3
    assert "α_L = 0.1" in run_command(*words, *given).stdout
    assert "two lengths" in run_command(*words, "--dispersivity", 1).stderr
