"""Orders of convergence, and the accuracy of the building blocks."""

import numpy as np
import pytest
from support import gridded

import flowstretch as fs
from flowstretch.kernels import stepper, workspace
from flowstretch.kernels.compiling import _OPTIONS
from flowstretch.kernels.equations import CARTESIAN
from flowstretch.kernels.jets import jets_at
from flowstretch.tracing.solver import new_task


@pytest.mark.parametrize("periodic", [True, False])
def test_spline_converges_at_orders_8_7_and_6(periodic):
    exact = fs.Flow.from_modes([[1, 1], [1, -1]], [1, 0.5], [0.3, 1])
    # Each grid is probed at the same offsets within its cells, so only the spacing differs.
    errors, counts = [], (24, 48) if periodic else (48, 96)  # finer ones meet rounding
    for count in counts:
        nodes = 2 * np.pi * np.arange(count + (not periodic)) / count
        spline = fs.Flow.from_streamfunction(gridded(exact, nodes, nodes).psi, periodic=periodic)
        probes = 2 * np.pi * np.arange(8 * count) / (8 * count)
        miss = abs(gridded(spline, probes, probes) - gridded(exact, probes, probes))
        errors.append([float(miss[name].max()) for name in ("psi", "u", "gradient")])
    orders = np.log2(np.divide(*errors))
    np.testing.assert_allclose(orders, [8, 7, 6], atol=0.1 if periodic else 0.2)


def test_stepper_and_interpolant_have_orders_8_and_7():
    numba = pytest.importorskip("numba")

    @numba.njit(**_OPTIONS)
    def step(field, task, work):
        stepper.run_stages(field, task, work, 0, workspace.DENSE_STAGES - 1)
        stepper.build_interpolant(work)
        return (
            stepper.interpolate(work.state, work.dense, 0, 0, 0.3),
            stepper.interpolate(work.state, work.dense, 0, 1, 0.3),
        )

    # On the saddle from (1, 1), x = eᵗ. One step of a method of order p errs by h^(p+1).
    flow, work = fs.saddle_flow(), workspace.new_workspace(7)
    work.state[:] = np.array([1, 1, 0, 1, 0, 0, 1.0])[:, None]
    work.jets[:] = jets_at(flow._field, *work.state[:2])
    task, errors, sizes = new_task(flow, route=CARTESIAN, tolerance=1e-8), [], np.array([0.25, 0.5])
    for sign in (1, -1):  # the geometric mean of both directions cancels the next order
        work.step[:2] = sign * sizes
        inside = step(flow._field, task, work)
        errors.append([work.end[0, :2] - np.exp(sign * sizes), inside - np.exp(0.3 * sign * sizes)])
    logs = np.log2(np.abs(errors)).mean(axis=0)
    np.testing.assert_allclose(logs[:, 1] - logs[:, 0] - 1, [8, 7], atol=0.1)


def test_modes_match_numpy_far_from_the_origin():
    rng = np.random.default_rng(0)
    k, a, phase = rng.normal(size=(150, 2)), rng.normal(size=150), rng.normal(size=150)
    points = rng.uniform(-1000, 1000, (333, 2))
    sample = fs.Flow.from_modes(k, a, phase, (0.3, -0.2)).sample(*points.T)
    angle, turned = points @ k.T + phase, k @ [[0, -1], [1, 0]]
    np.testing.assert_allclose(sample.psi, np.cos(angle) @ a + points @ [0.2, 0.3], atol=1e-10)
    velocity = [0.3, -0.2] - np.sin(angle) @ (a[:, None] * turned)
    np.testing.assert_allclose(np.c_[sample.u, sample.v], velocity, atol=1e-10)
    gradient = -np.einsum("pm,m,mi,mj->pij", np.cos(angle), a, turned, k)
    np.testing.assert_allclose(sample.gradient, gradient, atol=1e-10)
