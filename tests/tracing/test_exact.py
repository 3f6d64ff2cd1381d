"""Traced deformation against exact results and other solvers."""

import numpy as np
import pytest
from scipy import integrate, special
from support import cartesian_deformation, gridded, reference_flow, relative_error, rotation

import flowstretch as fs

both_frames = pytest.mark.parametrize("frame", ["streamline", "cartesian"])


def streamline_deformation(lines):
    axes, initial = rotation(lines.heading), rotation(lines.initial_heading)[:, None]
    return axes.mT @ cartesian_deformation(lines) @ initial


@both_frames
def test_reference_flow(frame):
    flow, data = reference_flow()
    lines = fs.trace(flow, data["starts"], times=data["times"], frame=frame)
    error = relative_error(cartesian_deformation(lines), data["F"])
    assert np.median(error, axis=0).max() <= 1e-7
    assert error.max() <= 1e-5
    np.testing.assert_allclose(np.stack([lines.x, lines.y], -1), data["positions"], atol=1e-5)


@both_frames
@pytest.mark.filterwarnings("ignore::flowstretch.WrapWarning")
def test_reference_flow_on_a_grid(frame):
    modes, data = reference_flow()
    psi = gridded(modes, np.arange(256) / 8, np.arange(256) / 8).psi
    flow = fs.Flow.from_streamfunction(psi - psi.y, periodic=True, mean=(1, 0))
    lines = fs.trace(flow, data["starts"], times=data["times"], frame=frame)
    assert np.median(relative_error(cartesian_deformation(lines), data["F"]), axis=0).max() <= 1e-6


@both_frames
def test_against_scipy_in_both_directions(frame):
    rng = np.random.default_rng(0)
    k, a, phase = rng.normal(size=(6, 2)), 0.3 * rng.normal(size=6), rng.normal(size=6)
    turned = a[:, None] * k @ [[0, -1], [1, 0]]

    def rates(t, z):
        angle = k @ z[:2] + phase
        velocity, gradient = [1, 0] - np.sin(angle) @ turned, -(turned.T * np.cos(angle)) @ k
        return [*velocity, np.hypot(*velocity), *(gradient @ z[3:].reshape(2, 2)).ravel()]

    times = [7.0, -3.0, 0.5, 20.0, -11.0]
    lines = fs.trace(fs.Flow.from_modes(k, a, phase, (1, 0)), [0.2, 0.4], times=times, frame=frame)
    ours = np.c_[
        lines.x[0], lines.y[0], lines.distance[0], cartesian_deformation(lines).reshape(-1, 4)
    ]
    for t, row in zip(times, ours, strict=True):
        exact = integrate.solve_ivp(
            rates, (0, t), [0.2, 0.4, 0, 1, 0, 0, 1], rtol=1e-12, atol=1e-12
        )
        np.testing.assert_allclose(row, exact.y[:, -1], rtol=1e-6, atol=1e-6)


@both_frames
def test_simple_shear(frame):
    lines = fs.trace(fs.shear_flow(0.7), [[0, 1], [3, -2]], times=[0, 1, 1e4], frame=frame)
    np.testing.assert_allclose(lines.F[..., 0, 1], [0.7 * lines.time] * 2, rtol=1e-10)
    assert (lines.orbit == "open").all()


@both_frames
def test_saddle(frame):
    lines = fs.trace(fs.saddle_flow(), [[1, 1], [0.1, -3], [2, 0]], times=[1, 5, 20], frame=frame)
    exact = np.array([np.diag([np.exp(t), np.exp(-t)]) for t in lines.time.values])
    assert relative_error(cartesian_deformation(lines), exact).max() < 1e-7


@both_frames
def test_circular_flow(frame):
    r = np.array([0.3, 1.0, 4.0])
    lines = fs.trace(fs.vortex_flow(2, 1.5), np.c_[r, 0 * r], times=[3, 100], frame=frame)
    omega = 2 / (1 + r**2 / 2.25)
    slope = -omega * 2 * r / (2.25 + r**2)
    shear = streamline_deformation(lines)[..., 0, 1]
    np.testing.assert_allclose(shear, np.outer(-r * slope, lines.time), rtol=1e-6)
    np.testing.assert_allclose(lines.period, 2 * np.pi / omega, rtol=1e-7)


@both_frames
@pytest.mark.parametrize("start", [(0.7, 1.1), (0.05, 2.0), (1.5, 1.6), (4.0, 1.0)])
def test_cells_after_one_period(frame, start):
    def period(psi):
        return 4 * special.ellipk(1 - psi**2)

    psi = np.sin(start[0]) * np.sin(start[1])
    lines = fs.trace(fs.cellular_flow(), start, times=[0, period(psi), 30], frame=frame)
    slope = (period(psi + 1e-6) - period(psi - 1e-6)) / 2e-6
    exact = [[1, -(float(lines.speed[0, 0]) ** 2) * slope], [0, 1]]
    np.testing.assert_allclose(streamline_deformation(lines)[0, 1], exact, rtol=1e-6, atol=1e-6)
    assert lines.orbit.item() == "closed"
    assert lines.period.item() == pytest.approx(period(psi), rel=1e-7)
    if start == (0.7, 1.1):
        assert streamline_deformation(lines)[0, 1, 0, 1] == pytest.approx(3.36471229, abs=2e-7)


def test_distances_and_times_sample_the_same_line(flow, starts):
    for start in starts[:5]:
        by_time = fs.trace(flow, start, times=[-20, -1, 0, 2, 50])
        by_distance = fs.trace(flow, start, distances=by_time.distance[0])
        np.testing.assert_allclose(by_distance.time[0], by_time.time, atol=1e-6)
        assert relative_error(by_distance.F.values, by_time.F.values).max() < 1e-5


def test_elongation_is_that_of_two_nearby_particles(flow, starts):
    times, angles = [2, 10], np.array([0.4, -1.2])
    for frame in ("streamline", "cartesian"):
        lines = fs.trace(flow, starts, times=times, frame=frame)
        for angle in angles:
            offset = 1e-6 * rotation(lines.initial_heading + angle)[..., 0]
            a, b = (
                fs.trace(flow, starts + s * offset, times=times, tolerance=1e-13) for s in (1, -1)
            )
            length = np.hypot(a.x - b.x, a.y - b.y) / 2e-6
            np.testing.assert_allclose(
                fs.elongation(lines, angles).sel(angle=angle), length, rtol=1e-4
            )
