"""Averages of the strips at one angle, and maps of the largest stretch."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import flowstretch as fs
from flowstretch.stretching.logarithms import FIRST_CLASS, LOG_EDGES, sums_of_logarithms

ANGLE, TIMES = 2.0, np.geomspace(1, 100, 5)
IN_A_SHEAR = np.hypot(np.cos(ANGLE) + TIMES * np.sin(ANGLE), np.sin(ANGLE))


@pytest.mark.parametrize("frame", ["streamline", "cartesian"])
def test_each_average_takes_an_angle(frame):
    lines = fs.trace(fs.shear_flow(), [(0, 1), (0, 2), (1, 3)], times=TIMES, frame=frame)
    curves = fs.elongation_curves(lines, angle=ANGLE)
    np.testing.assert_allclose(
        [curves.mean_elongation, curves.geometric_elongation], [IN_A_SHEAR] * 2
    )
    with pytest.warns(fs.TailWarning):
        np.testing.assert_allclose(
            fs.elongation_moments(lines, 2, angle=ANGLE).moment[0], IN_A_SHEAR**2
        )
    assert fs.growth(lines, of="geometric", angle=0).exponent.value == pytest.approx(0, abs=1e-9)
    density = fs.elongation_pdf(lines, 100, angle=ANGLE)
    assert density.idxmax() == pytest.approx(IN_A_SHEAR[-1], rel=0.01)


def test_a_report_of_strips_along_the_flow_has_the_ratio_of_speeds():
    """Such a strip has ℓ = V/V₀, whose mean at late times is ⟨V⟩ₑ·⟨1/V⟩ᵥ = 1."""
    flow = fs.spectral_flow((256, 64), velocity_std=0.2, seed=3)
    report = fs.validate(flow, angle=0, lines=200, walkers=2000, seed=1)
    late = report.curves["mean_elongation"].isel(time=-1)
    np.testing.assert_allclose(late, 1, atol=4 * 0.3 / np.sqrt(2000))
    assert "at 0° to the flow" in report.describe()


@pytest.mark.parametrize("stretches", [(7.0, 1 / 7), (9.0, 0.7, 1 / 6.3)])
def test_the_distribution_of_the_logarithm_is_that_of_random_directions(stretches):
    directions = np.random.default_rng(0).normal(size=(400_000, len(stretches)))
    logs = np.log(
        np.linalg.norm(directions * stretches, axis=1) / np.linalg.norm(directions, axis=1)
    )
    (sums,) = sums_of_logarithms([np.full((20_000, 1), each) for each in stretches])
    for power in (1, 2):
        error = np.std(logs**power) / np.sqrt(len(logs))
        assert sums[power] / sums[0] == pytest.approx(np.mean(logs**power), abs=4 * error)
    below = sums[FIRST_CLASS:].cumsum() / sums[FIRST_CLASS:].sum()
    wanted = np.searchsorted(np.sort(logs), LOG_EDGES[1:]) / len(logs)
    np.testing.assert_allclose(below, wanted, atol=2 / np.sqrt(20_000))


@pytest.mark.parametrize("time", [4.0, -4.0])
def test_a_map_has_the_stretch_of_another_solver(time):
    flow = fs.spectral_flow((32, 16), velocity_std=0.8, mean=(0.6, -0.3), seed=2)
    found = fs.stretching_map(flow, time, bounds=(3, 6, 1, 3), spacing=1)
    assert found["ftle"].dims == ("y", "x") and found["x"].values.tolist() == [3.5, 4.5, 5.5]

    def rates(_, state):
        local = flow.sample(*state[:2])
        return [local.u, local.v, *(local.gradient.values @ state[2:].reshape(2, 2)).ravel()]

    end = solve_ivp(rates, (0, time), [5.5, 1.5, 1, 0, 0, 1], "DOP853", rtol=1e-7, atol=1e-7).y[
        2:, -1
    ]
    wanted = np.log(np.linalg.norm(end.reshape(2, 2), 2)) / 4
    assert found["ftle"].sel(x=5.5, y=1.5).item() == pytest.approx(wanted, abs=1e-5)


def test_a_map_is_unknown_in_solids_and_where_lines_leave(tmp_path):
    conductivity = np.ones((10, 30))
    conductivity[4:6, 10:12] = 0
    forward, backward = (
        fs.stretching_map(fs.darcy_flow(conductivity), t, spacing=1) for t in (3, -3)
    )
    for found, lost, kept in ((forward, 28.5, 1.5), (backward, 1.5, 28.5)):
        assert (
            found.stretch.sel(x=10.5, y=4.5).isnull() and found.stretch.sel(x=lost).isnull().all()
        )
        assert (found.stretch.sel(x=kept) >= 1).all()
    reader = pytest.importorskip("vtkmodules.vtkIOXML").vtkXMLImageDataReader()
    reader.SetFileName(str(fs.export_vtk(forward, tmp_path / "map")))
    reader.Update()
    values = reader.GetOutput().GetPointData().GetArray("ftle")
    assert values.GetValue(2 * 30 + 8) == forward.ftle[2, 8]
