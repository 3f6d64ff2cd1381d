"""Runs of MODFLOW 6 itself, against its own tracker and against `darcy_flow`."""

import numpy as np
import pytest
from modflow_runs import POROSITY, Run
from scipy import ndimage
from support import fates_of_lines

import flowstretch as fs
from flowstretch.tracing.driver import new_task, solve

pytestmark = pytest.mark.slow


def between_set_heads(folder, conductivity, *sides, **settings):
    heads = np.full(conductivity.shape, np.nan)
    heads[:, 0], heads[:, -1] = 1, 0
    return Run(folder, conductivity, heads, *sides, **settings)


def flow_of(run):
    return fs.Flow.from_velocity(fs.read_modflow(run.budget, porosity=POROSITY))


def travel_times(flow, starts):
    task = new_task(flow, by_distance=True, tolerance=1e-7)
    return solve(flow, task, starts, np.array([1e6]))["other_clock"]


def model(name, folder, seed):
    rng, (row, column) = np.random.default_rng(seed), np.indices((24, 60))
    beds, dx, dy = 10 ** rng.uniform(-3, 1, 30), np.full(60, 25.0), np.full(24, 2.0)
    if name == "layered":
        return between_set_heads(folder, beds[row], dx, rng.uniform(0.3, 5, 24), is_section=True)
    if name == "faulted":
        thrown = row + 4 * (column > 30 - row // 3)
        return between_set_heads(folder, beds[thrown], dx, dy, is_section=True)
    conductivity = np.exp(4 * ndimage.gaussian_filter(rng.normal(size=row.shape), 2))
    conductivity *= ((row - 11.5) / 12) ** 2 + ((column - 29.5) / 33) ** 2 < 1
    conductivity[9:13, 20:26] = conductivity[:10, 40] = 0
    return between_set_heads(folder, conductivity, np.geomspace(2, 40, 60), np.geomspace(30, 4, 24))


@pytest.mark.parametrize("seed", [21, 22])
@pytest.mark.parametrize("name", ["layered", "faulted", "irregular"])
def test_travel_times_are_those_of_its_own_tracker(name, seed, tmp_path):
    flow = flow_of(run := model(name, tmp_path, seed))
    inlet = run.x[1:3].mean()
    starts = fs.inject(flow, 400, bounds=(inlet, inlet, *flow.bounds[2:]), seed=0)
    errors = abs(travel_times(flow, starts) / run.travel_times(starts) - 1)
    assert (np.quantile(errors, [0.5, 0.95]) < [0.02, 0.1]).all()
    lost, closed = fates_of_lines(flow)
    assert (lost < 0.001, closed) == (True, 0)


@pytest.mark.parametrize("variance", [1, 3])
def test_a_smooth_medium_stretches_as_in_darcy_flow(variance, tmp_path):
    field = fs.random_conductivity((40, 16), log_variance=variance, seed=5)
    exact = fs.darcy_flow(field.assign_coords(x=field.x + 0.375, y=field.y + 0.125), periodic=False)
    conductivity = np.pad(field.values, ((0, 0), (1, 1)), constant_values=1e4)
    flow = flow_of(between_set_heads(tmp_path, conductivity, np.full(162, 0.25), np.full(64, 0.25)))
    starts, curves = fs.inject(exact, 1000, bounds=(1, 12, 0, 16), seed=0), []
    for each in (flow, exact):
        times = np.array([1, 3, 8]) / np.median(each.sample(*starts.T).speed)
        curves.append(
            fs.elongation_curves(fs.trace(each, starts, times=times)).geometric_elongation
        )
    np.testing.assert_allclose(*curves, rtol=0.05)


def test_recharge_on_a_section_gives_vogels_ages(tmp_path):
    # In a thin aquifer of height H, water at the height z is (nH/R) ln(H/z) old.
    heads = np.full((10, 80), np.nan)
    heads[:, -1] = 1
    run = Run(
        tmp_path, np.full(heads.shape, 50.0), heads, np.full(80, 10.0), np.ones(10),
        is_section=True, extend=lambda mf6, made: mf6.ModflowGwfrcha(made, recharge=1e-3),
    )  # fmt: skip
    flow, ages = flow_of(run), np.array([500, 2000, 4000])
    lines = fs.trace(flow, [[55, 10], [103, 10]], times=ages)
    np.testing.assert_allclose(
        lines.y, [10 * np.exp(-ages * 1e-3 / (POROSITY * 10))] * 2, rtol=0.01
    )


def with_one_set_end(folder, extend):
    """K is 1, the cells are 2 long and 3 wide, and the head is 12 in the first of ten columns."""
    heads = np.full((6, 10), np.nan)
    heads[:, 0] = 12
    return Run(folder, np.ones((6, 10)), heads, np.full(10, 2.0), np.full(6, 3.0), extend=extend)


@pytest.mark.parametrize("share", [0.4, 1.0])
def test_drains_on_the_rim_that_feed_a_stream(share, tmp_path):
    def extend(mf6, made):
        drains = [[(0, row, 9), 11.0, 10.0] for row in range(6)]
        mf6.ModflowGwfdrn(made, mover=True, pname="d", stress_period_data=drains)
        reach = [0, (-1, -1, -1), 10, 1, 0.01, 5, 1, 0, 0.03, 0, 1, 0]
        stream = {"packagedata": [reach], "connectiondata": [[0]], "budget_filerecord": "s.cbc"}
        mf6.ModflowGwfsfr(made, mover=True, pname="s", nreaches=1, **stream)
        moves = [["d", row, "s", 0, "FACTOR", share] for row in range(6)]
        mf6.ModflowGwfmvr(made, maxmvr=6, maxpackages=2, packages=[["d"], ["s"]], perioddata=moves)

    budget = with_one_set_end(tmp_path, extend).budget
    np.testing.assert_allclose(fs.read_modflow(budget).u, 1 / (18 + 3 / 10), rtol=1e-6)
    with pytest.raises(ValueError, match="budget of one package"):
        fs.read_modflow(tmp_path / "s.cbc")


def test_two_models_that_exchange_water_take_their_own_grids(tmp_path):
    def extend(mf6, made):
        simulation = made.simulation
        other = mf6.ModflowGwf(simulation, modelname="east", save_flows=True)
        sizes = {"nrow": 6, "ncol": 10, "delr": 2.0, "delc": 3.0, "top": 1.0, "botm": 0.0}
        mf6.ModflowGwfdis(other, filename="mesh.dis", **sizes)
        mf6.ModflowGwfic(other)
        mf6.ModflowGwfnpf(other)
        mf6.ModflowGwfchd(other, stress_period_data=[[(0, row, 9), 11] for row in range(6)])
        mf6.ModflowGwfoc(other, budget_filerecord="flows.bud", saverecord=[("BUDGET", "ALL")])
        links = [[(0, row, 9), (0, row, 0), 1, 1, 1, 3, 0.0, 2.0] for row in range(6)]
        names = {"exgtype": "GWF6-GWF6", "exgmnamea": "model", "exgmnameb": "east"}
        names |= {"auxiliary": ["ANGLDEGX", "CDIST"]}
        mf6.ModflowGwfgwf(simulation, save_flows=True, nexg=6, exchangedata=links, **names)
        simulation.register_ims_package(simulation.ims, ["model", "east"])

    with_one_set_end(tmp_path, extend)
    for budget, grid in (("model.cbc", "model.dis.grb"), ("flows.bud", "mesh.dis.grb")):
        data = fs.read_modflow(tmp_path / budget)
        np.testing.assert_allclose(data.u, 1 / 38, rtol=1e-6)
        assert grid in data.notes
    for name, kind in {"model.hds": "heads", "mfsim.nam": "name", "model.lst": "listing"}.items():
        with pytest.raises(ValueError, match=f"it is .*{kind}"):
            fs.read_modflow(tmp_path / name)


def test_a_water_table_that_the_budget_lacks(tmp_path):
    heads, sides = np.full((6, 11), np.nan), (np.ones(11), np.ones(6))
    heads[:, 0], heads[:, -1] = 0.402, 0.4

    def read(name, **npf):
        run = Run(
            tmp_path / name, np.ones(heads.shape), heads, *sides, save_saturation=False, **npf
        )
        return fs.read_modflow(run.budget)

    # Darcy's law, with a thickness that varies by 0.5 %
    np.testing.assert_allclose(read("unconfined", icelltype=1)["u"], 0.002 / 10, rtol=1e-3)
    with pytest.raises(ValueError, match=r"THICKSTRT.*SAVE_SATURATION"):
        read("from the start", icelltype=-1, thickstrt=True)
