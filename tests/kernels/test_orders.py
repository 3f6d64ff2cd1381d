"""Orders of convergence, and the accuracy of the building blocks."""

import numba
import numpy as np
import pytest
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import factorial
from support import gridded

import flowstretch as fs
from flowstretch.kernels import stepper, workspace
from flowstretch.kernels.compiling import _OPTIONS
from flowstretch.kernels.jets import jets_at
from flowstretch.kernels.packs import LANES
from flowstretch.kernels.state import CARTESIAN, STREAMLINE
from flowstretch.tracing.driver import new_task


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


@numba.njit(**_OPTIONS)
def step(field, task, work):
    stepper.run_stages(field, task, work, 0, workspace.STAGES)
    stepper.build_interpolant(field, task, work)
    return stepper.interpolate(work.state, work.dense, 0, 0, 0.3)


@pytest.mark.slow
@pytest.mark.parametrize("clock", ["times", "distances"])
def test_the_scout_is_as_accurate_as_the_four_stages_that_it_replaces(clock):
    flow = fs.kraichnan_flow(8, velocity_std=0.3, seed=0)
    starts, errors = fs.inject(flow, LANES, seed=0), []
    exact = fs.trace(flow, starts, **{clock: 0.2}, frame="cartesian", tolerance=1e-14)
    for layout in (STREAMLINE, CARTESIAN):  # the second takes all twelve stages
        task = new_task(flow, layout=layout, by_distance=clock == "distances", tolerance=1e-8)
        work = workspace.new_workspace(7)
        work.state[:2], work.jets[:], work.step[:] = starts.T, jets_at(flow.field, *starts.T), 0.2
        step(flow.field, task, work)
        errors.append(np.hypot(work.end[0] - exact.x[:, 0], work.end[1] - exact.y[:, 0]).sum())
    assert errors[0] < 2 * errors[1] < 1e-8


@pytest.mark.parametrize("layout", [STREAMLINE, CARTESIAN])
@pytest.mark.parametrize(("quick", "orders"), [(False, (8, 7)), (True, (8, 6))])
def test_stepper_and_interpolant_have_their_orders(layout, quick, orders):
    # On the saddle from (1, 1), x = eᵗ, and a step is a polynomial in its size. A method of order
    # p has the exponential's terms up to that power, and not the next.
    flow, work = fs.saddle_flow(), workspace.new_workspace(7)
    work.state[:] = np.array([1, 1, 0, 1, 0, 0, 1.0])[:, None]
    work.jets[:] = jets_at(flow.field, *work.state[:2])
    task = new_task(flow, layout=layout, tolerance=1e-8)._replace(quick_samples=quick)
    sizes = 3 * np.cos(np.linspace(0, np.pi, 40))
    results = []
    for size in sizes:
        work.step[0] = size
        inside = step(flow.field, task, work)
        results.append([work.end[0, 0], inside])
    powers = np.arange(10)
    for values, fraction, order in zip(np.transpose(results), (1, 0.3), orders, strict=True):
        terms = Chebyshev.fit(sizes, values, 18).convert(kind=Polynomial).coef[:10]
        same = np.isclose(terms * factorial(powers), fraction**powers, rtol=0, atol=1e-7)
        assert same.argmin() - 1 == order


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
