"""The parts of the Darcy solver, against SciPy's general matrices."""

import numpy as np
import pytest
import xarray as xr
from scipy import interpolate, sparse, stats

import flowstretch as fs
from flowstretch.darcy import flux_balance, multigrid, solver
from flowstretch.darcy.flux_balance import FluxBalance
from flowstretch.darcy.multigrid import as_sparse
from flowstretch.darcy.solver import solve_streamfunction
from flowstretch.flow import eddies
from flowstretch.flow.grid import Grid
from flowstretch.flow.resampling import differences
from flowstretch.kernels.grids.thread_pool import ThreadPool

KINDS = [("periodic", "periodic"), ("open ends", "walls"), ("walls", "open ends")]


def axes(shape, kinds, build=flux_balance.build_axis, aspect=1.0):
    return build(shape[1], 1.0, kinds[0]), build(shape[0], aspect, kinds[1])


@pytest.mark.parametrize("kinds", KINDS)
@pytest.mark.parametrize("shape", [(8, 9), (53, 70)])
def test_the_solution_is_that_of_the_assembled_matrix(shape, kinds):
    log, (x, y) = 0.3 * np.random.default_rng(0).normal(size=shape), axes(shape, kinds, aspect=0.7)
    mean = (0, 1) if kinds[0] == "walls" else (1, 0)
    on_x = np.exp(y.to_nodes @ -log @ x.to_faces.T) * y.share[:, None]
    on_y = np.exp(y.to_faces @ -log @ x.to_nodes.T) * x.share
    rows, columns = sparse.eye_array(len(y.share)), sparse.eye_array(len(x.share))
    from_x = sparse.kron(rows, x.convergence) @ sparse.diags_array(on_x.ravel())
    from_y = sparse.kron(y.convergence, columns) @ sparse.diags_array(on_y.ravel())
    matrix = from_x @ sparse.kron(rows, x.slope) + from_y @ sparse.kron(y.slope, columns)
    load = mean[1] * from_x.sum(axis=1) - mean[0] * from_y.sum(axis=1)
    psi = solve_streamfunction(log, x, y, mean).psi.ravel()
    # The solver's own norm, but for its five-point diagonal, which differs by a small factor
    residual = (matrix @ psi - load) / np.sqrt(np.abs(matrix.diagonal()) * log.size)
    assert np.linalg.norm(residual) < 10 * solver.TOLERANCE


@pytest.mark.parametrize("kinds", KINDS)
@pytest.mark.parametrize("shape", [(8, 9), (53, 70)])
def test_in_sharp_cells_the_solution_is_that_of_bilinear_elements(shape, kinds):
    log, height = np.random.default_rng(0).normal(size=shape), 0.8
    x, y = axes(shape, kinds, flux_balance.sharp_axis, height)
    mean = (0, 1) if kinds[0] == "walls" else (1, 0)
    solution = solve_streamfunction(log, x, y, mean)
    nodes = np.add(shape, not x.is_periodic)
    psi, residual = np.zeros((2, *nodes))
    psi[y.free, x.free] = solution.psi
    stiffness, mass = np.array([[1, -1], [-1, 1]]), np.array([[2, 1], [1, 2]]) / 6
    element = np.kron(mass, stiffness) + np.kron(stiffness, mass) / height**2
    rows, columns = np.indices(shape)[:, None] + np.indices((2, 2)).reshape(2, 4, 1, 1)
    corners = rows % nodes[0], columns % nodes[1]
    whole = psi[corners] + mean[0] * height * rows - mean[1] * columns
    forces = np.tensordot(element, whole, 1) / np.exp(log)
    np.add.at(residual, corners, forces)
    assert np.abs(residual[y.free, x.free]).max() < 1e-6
    assert solution.conductivity == pytest.approx(1 / (whole * forces).sum(axis=0).mean())


@pytest.mark.parametrize("kinds", KINDS)
@pytest.mark.parametrize(("shape", "aspect"), [((21, 26), 1), ((24, 19), 3), ((25, 23), 0.3)])
def test_coarse_matrices_are_galerkin_and_the_cycle_is_symmetric(shape, aspect, kinds, monkeypatch):
    monkeypatch.setattr(multigrid, "_SMALL", 10)
    monkeypatch.setattr(multigrid, "_ISLANDS_BELOW", 1)
    monkeypatch.setattr(multigrid, "_WORTH_SOLVING", 0)
    monkeypatch.setattr(multigrid, "_IN_ISLAND", 1.5)
    rng = np.random.default_rng(1)
    with ThreadPool(shape) as pool:
        x, y = axes(shape, kinds, flux_balance.sharp_axis, aspect)
        balance = FluxBalance(pool, rng.normal(size=shape), 0, x, y)
        cycle = multigrid.Multigrid(pool, balance.five_point, (aspect, 1), 9, balance.room)
        assert len(cycle._levels) > 1
        for level in cycle._levels:
            level.coarse_values[:] = coarse = rng.normal(size=level.coarse_values.shape)
            level.add_correction(fine := np.zeros(level.shape))
            level.restrict(np.zeros(level.shape), -fine)
            product = as_sparse(level.coarse) @ coarse.ravel()
            np.testing.assert_allclose(level.coarse_load.ravel(), product, atol=1e-9)
            energy = fine.ravel() @ as_sparse(level.matrix) @ fine.ravel()
            assert energy == pytest.approx(coarse.ravel() @ product)
        first, second, of_first, of_second = rng.normal(size=(4, *balance.shape))
        cycle(first, of_first), cycle(second, of_second)
    assert np.vdot(first, of_second) == pytest.approx(np.vdot(second, of_first))


@pytest.mark.slow
@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.filterwarnings("ignore:lines close in")
def test_the_same_bits_for_any_number_of_threads(periodic, monkeypatch):
    K = fs.random_conductivity((140.25, 135.25), marginal=stats.gamma(0.6), spacing=0.25, seed=0)
    flows = []
    for threads in "123":
        monkeypatch.setenv("FLOWSTRETCH_THREADS", threads)
        flows.append(fs.darcy_flow(K, periodic=periodic))
    for flow in flows[1:]:
        np.testing.assert_array_equal(flow.field.table, flows[0].field.table)
        np.testing.assert_equal(flow.attrs, flows[0].attrs)


@pytest.mark.parametrize("aspect", [1 / 30, 30])
def test_long_cells_take_no_more_iterations(aspect):
    log = np.log(fs.random_conductivity(40, log_variance=2, seed=0).values)
    square, long = (
        solve_streamfunction(log, *axes(log.shape, KINDS[0], aspect=each), (1, 0)).iterations
        for each in (1, aspect)
    )
    assert long <= 2 * square


def test_many_small_solids_are_left_to_algebraic_multigrid():
    solid = np.random.default_rng(0).random((80, 80)) < 0.25
    log = -13.8 * solid.repeat(3, axis=0).repeat(3, axis=1)
    solution = solve_streamfunction(
        log, *axes(log.shape, KINDS[0], flux_balance.sharp_axis), (1, 0)
    )
    assert solution.residual <= 1e-9
    assert solution.iterations < 100  # regular levels alone take many hundreds


@pytest.mark.parametrize("shape", [(9, 300), (280, 270)])
def test_the_spline_through_a_grid_is_scipys(shape):
    rng, (y, x) = np.random.default_rng(0), map(np.arange, shape)
    values, (at_y, at_x) = rng.normal(size=shape), (np.linspace(0, n - 1, 171) for n in shape)
    for periodic, ends in ((False, "not-a-knot"), (True, "periodic")):
        psi = xr.DataArray(values, {"y": y, "x": x}, ("y", "x"))
        found = fs.Flow.from_streamfunction(psi, periodic=periodic).sample(at_x, at_y[:, None]).psi
        expected = np.pad(values, (0, int(periodic)), "wrap")
        for axis, at in enumerate((at_y, at_x)):
            nodes = np.arange(expected.shape[axis])
            expected = interpolate.make_interp_spline(nodes, expected, 7, None, ends, axis)(at)
        np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize("shape", [(6, 7), (40, 33)])
def test_differences_are_numpys(shape):
    values = np.random.default_rng(0).normal(size=shape)
    for order, axis in ((1, 0), (1, 1), (5, 0), (5, 1)):
        expected = np.diff(values, order, axis)
        np.testing.assert_allclose(differences(values, order, axis), expected, atol=1e-12)


@pytest.mark.parametrize("mean", [(1, 0), (-1, 0.3), (0.2, -1), (0, 1)])
def test_every_eddy_lies_in_a_cell_with_backflow(mean):
    field = fs.spectral_flow(24, velocity_std=0.7, mean=mean, seed=0).field
    grid = Grid(np.empty(np.subtract(field.table.shape, 7)), (0, 0), (field.dx, field.dy))
    marked = eddies.cells_with_backflow(field, grid)
    everywhere, there = (
        eddies.cells_with_eddies(field, np.argwhere(cells)[:, ::-1] * grid.spacing)
        for cells in (marked | True, marked)
    )
    assert len(everywhere) > 5
    assert marked.mean() < 0.3
    np.testing.assert_array_equal(there, everywhere)


def test_islands_save_iterations_and_leave_the_flow_as_it_is(monkeypatch):
    log = np.log(fs.random_conductivity(100, marginal=stats.gamma(0.4), seed=0).values)
    problem = log, *axes(log.shape, KINDS[0]), (1, 0)
    with_islands = solve_streamfunction(*problem)
    monkeypatch.setattr(multigrid, "find_islands", lambda matrix: None)
    without = solve_streamfunction(*problem)
    assert with_islands.iterations < without.iterations
    np.testing.assert_allclose(with_islands.psi, without.psi, atol=1e-5 * np.ptp(without.psi))
