"""The mean elongation where the flow runs along faces of cells, in two dimensions and three."""

import numpy as np
import pytest
import xarray as xr
from support import SIGMAS, assert_mean

import flowstretch as fs
from flowstretch.flow.cells.grazing import faces_in
from flowstretch.kernels.three_d.equations import STREAMLINE
from flowstretch.stretching.sums import sum_lines
from flowstretch.three_d.face_mean import FaceMean
from flowstretch.three_d.room import Room
from flowstretch.three_d.tracing import new_task, trace_along
from flowstretch.validation.first_speeds import FirstSpeeds, resampled

pytestmark = pytest.mark.filterwarnings("ignore::flowstretch.WrapWarning")
BEDS, THICKNESS, TIME = np.repeat([1.4, 0.3, 2.5], [9, 4, 7]), 0.7, 60


def bedded(dimensions, tilt=0.0, periodic=True):
    """The flow is against x, and the beds lie across y."""
    axes = {"y": THICKNESS * np.arange(len(BEDS)) - 3, "x": 1.1 * np.arange(4 if periodic else 400)}
    medium = xr.DataArray(np.outer(BEDS, np.ones(len(axes["x"]))), axes)
    if dimensions == 3:
        medium = medium.expand_dims(z=[0, 0.9])
    return fs.darcy_flow(medium, mean=(-1, tilt, 0)[:dimensions], periodic=periodic, subdivision=3)


def exact_mean(dimensions, periodic=True):
    """Each face draws out Δu·t of every line across it, and lines start as the speed there."""
    speeds = BEDS / BEDS.mean()
    squares = np.append(speeds, speeds[:1] if periodic else []) ** 2
    across = 2 / np.pi if dimensions == 2 else 1 / 2
    return 1 + across * TIME * np.abs(np.diff(squares)).sum() / 2 / (THICKNESS * len(BEDS))


def lines_in(flow, count, seed):
    starts = fs.inject(flow, count, seed=seed)
    return fs.trace(flow, starts, times=[TIME / 2, TIME], variables="F", tolerance=1e-5)


@pytest.mark.parametrize("dimensions", [2, 3])
def test_lines_that_miss_the_faces_give_no_mean(dimensions, tmp_path):
    flow = bedded(dimensions)
    starts = fs.inject(flow, 100, seed=1)
    starts[:, 1] = 0.1 + THICKNESS * np.floor(starts[:, 1] / THICKNESS)
    fs.trace(flow, starts, times=[TIME / 2, TIME]).to_netcdf(tmp_path / "lines.nc")
    lines = fs.load(tmp_path / "lines.nc")
    with pytest.warns(fs.StrandWarning, match="runs along faces"):
        curves = fs.elongation_curves(lines)
    assert curves.mean_elongation.isnull().all()
    np.testing.assert_allclose(curves.sampled_mean_elongation, 1, atol=1e-3)
    np.testing.assert_allclose(curves.geometric_elongation, 1, atol=1e-3)
    with pytest.warns(fs.StrandWarning, match="runs along faces"):
        assert np.isnan(fs.growth(lines).exponent.value)
    with pytest.warns(fs.StrandWarning, match="runs along faces"):
        assert fs.elongation_moments(lines, [1, 2]).moment.isnull().all()


@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize("clock", ["times", "distances"])
def test_a_small_source_across_a_slow_contact_gives_no_mean(dimensions, clock):
    # The contact has next to none of the whole flux, but all of these lines' stretching.
    column = np.repeat([100, 0.01, 0.1], [30, 3, 3])
    medium = np.broadcast_to(column[:, None], (*[2] * (dimensions - 2), len(column), 4))
    flow = fs.darcy_flow(medium, periodic=True, subdivision=3)
    starts = fs.inject(flow, 40, bounds=(0, 0, 32, 34, 0, 2)[: 2 * dimensions], seed=1)
    starts = starts[abs(starts[:, 1] - 33) > 0.02]
    lines = fs.trace(flow, starts, **{clock: {"times": 1500, "distances": 1}[clock]})
    with pytest.warns(fs.StrandWarning, match="runs along faces"):
        assert fs.elongation_curves(lines).mean_elongation.isnull().all()


def test_a_grid_of_starts_across_a_contact_gives_no_mean():
    flow = fs.darcy_flow(np.repeat([1, 3], 50)[:, None] * np.ones(4), periodic=True)
    x, y = np.meshgrid(np.linspace(1, 3, 100), np.arange(49.01, 51, 0.02))
    lines = fs.trace(flow, np.column_stack([x.ravel(), y.ravel()]), times=2, variables="F")
    with pytest.warns(fs.StrandWarning, match="runs along faces"):
        assert fs.elongation_curves(lines).mean_elongation.isnull().all()


def test_a_source_upstream_of_a_lens_gives_no_mean():
    medium = np.ones((150, 100))
    medium[74:76, 30:70] = 0.01
    flow = fs.darcy_flow(medium, subdivision=3)
    lines = fs.trace(flow, fs.inject(flow, 50, bounds=(25, 25, 73, 77), seed=1), times=30)
    with pytest.warns(fs.StrandWarning, match="runs along faces"):
        assert fs.elongation_curves(lines).mean_elongation.isnull().all()


def test_rough_beds_are_crossed_by_the_same_few_lines():
    noise = np.random.default_rng(3).normal(size=(len(BEDS), 30))
    flow = fs.darcy_flow(BEDS[:, None] * np.exp(0.1 * noise), periodic=True, subdivision=3)
    # No net flux passes a bed's face, so its slope is only the noise of its 500 or more probes.
    probes, x = faces_in(flow).all_over[1], np.linspace(0, 30, 1000)
    face = probes.shears.sum(axis=1).argmax()
    jump = np.diff(flow.sample(x[:, None], 13 + np.array([-0.01, 0.01])).u).mean()
    local_slope = float(flow.sample(x, 13).v.std()) / abs(jump)
    assert np.median(probes.slopes[face]) < SIGMAS * local_slope / 500**0.5
    with pytest.warns(fs.StrandWarning, match="runs along faces"):
        assert fs.elongation_curves(lines_in(flow, 300, seed=1)).mean_elongation.isnull().all()


@pytest.mark.parametrize("dimensions", [2, 3])
def test_a_mean_that_misses_little_has_that_in_its_interval(dimensions):
    flow, early = bedded(dimensions), TIME / 200
    starts = fs.inject(flow, 100, seed=1)
    starts[:, 1] = 0.1 + THICKNESS * np.floor(starts[:, 1] / THICKNESS)
    lines, exact = fs.trace(flow, starts, times=early), 1 + (exact_mean(dimensions) - 1) / 200
    curves = fs.elongation_curves(lines)
    assert curves.mean_elongation < 1.001 < exact < curves.mean_elongation_high


def test_strips_along_the_beds_miss_nothing():
    curves = fs.elongation_curves(lines_in(bedded(2), 100, seed=1), angle=0)
    np.testing.assert_allclose(curves.mean_elongation, 1, atol=1e-3)


@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize("tilt", [0, 1e-3])
def test_the_faces_hold_the_exact_shear(dimensions, tilt):
    flow = bedded(dimensions, tilt)
    faces = faces_in(flow) if dimensions == 2 else flow.faces
    across = 2 / np.pi if dimensions == 2 else 1 / 2
    # Only the mean speed is sampled, on 2¹⁵ points.
    found = 1 + across * TIME * sum(each.shears.sum() for each in faces.all_over)
    assert found == pytest.approx(exact_mean(dimensions), rel=4 * 0.5 / 2**7.5)


@pytest.mark.parametrize("dimensions", [2, 3])
def test_lines_that_cross_the_faces_give_their_mean(dimensions):
    curves = fs.elongation_curves(lines_in(bedded(dimensions, tilt=0.05), 1000, seed=1))
    assert curves.mean_elongation.notnull().all()


@pytest.mark.parametrize("tilt", [0, 1e-4])
def test_lines_beside_the_faces_complete_a_3d_mean(tilt):
    flow, times = bedded(3, tilt), np.array([TIME])
    room, task = Room(flow), new_task(flow, STREAMLINE, tolerance=1e-4)

    def completed(seed):
        mean, rng = FaceMean(room, 600, times), np.random.default_rng(seed)
        starts = room.draw(600, rng)
        mean.add(starts, lines := trace_along(flow, task, starts, times, ["F"]))
        sums = mean.completed(sum_lines(lines), task, rng)
        return np.exp(sums.averages(sums.reached()).curves.mean.value)

    assert_mean([completed(seed) for seed in range(8)], exact_mean(3))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::flowstretch.FlowstretchWarning")
def test_a_report_of_a_3d_permeameter_has_the_exact_mean():
    flow = bedded(3, periodic=False)
    reports = [fs.validate(flow, times=[1, TIME], models=[], seed=seed) for seed in range(6)]
    means = [each.curves.mean_elongation.sel(source="traced")[-1] for each in reports]
    assert_mean(means, exact_mean(3, periodic=False))
    assert np.std(means) < 0.1 * np.mean(means)  # a plain sample has no line in a layer, or one


@pytest.mark.slow
def test_the_true_mean_of_rough_beds_survives_a_line_whose_strain_integral_dips():
    noise = np.random.default_rng(0).normal(size=(3, 16, 32))[2]
    values = np.where(np.arange(16)[:, None] % 4 < 2, 10, 1) * np.exp(noise / 2)
    medium = xr.DataArray(values, {"y": 0.1 * (np.arange(16) + 0.5), "x": np.arange(32) + 0.5})
    found = fs.mean_elongation(fs.darcy_flow(medium, periodic=True), [0.3, 1, 3, 10, 30], seed=1)
    assert found.mean_elongation.notnull().all()


@pytest.mark.parametrize("speed", [1, 5.9])
def test_walkers_at_the_faces_get_no_more_weight_when_all_lines_start_in_one_bed(speed):
    of_lines = FirstSpeeds.empty(flow_rate=1)
    of_lines.add(np.full(2000, speed * (1 - 1e-9)), np.zeros(2000, int))
    rng = np.random.default_rng(1)
    walkers = speed * np.append(np.full(9900, 1 + 1e-7), rng.uniform(0.9, 1, 100))
    chosen = resampled(walkers, of_lines.classes(None), rng)
    assert np.mean(chosen >= 9900) == pytest.approx(0.01, abs=0.002)
