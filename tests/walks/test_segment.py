import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import SIGMAS, assert_mean, gridded

import flowstretch as fs
from flowstretch.kernels.segment_steps import LOG_SPEED
from flowstretch.walks.pieces import Pieces, joined

pytestmark = pytest.mark.filterwarnings("ignore::flowstretch.TailWarning")


@pytest.fixture(scope="module")
def walk(flow):
    return fs.SegmentWalk.from_flow(flow, pieces=20_000, seed=0)


def layers(seed):
    field = fs.random_conductivity((768, 48), log_variance=2, length_scale=(5, 1), seed=seed)
    return fs.darcy_flow(field)


def log_elongation(lines):
    return np.log(fs.elongation_curves(lines).geometric_elongation.values)


@pytest.mark.slow
def test_predicts_layered_media_where_the_markov_walk_fails_and_says_so():
    flows = list(map(layers, range(8)))
    markov = fs.MarkovWalk.from_statistics(fs.estimate(flows, seed=0))
    times, traced, segment = [3, 20, 150], [], []
    with pytest.warns(fs.ModelWarning, match="Markov walk is not to be trusted"):
        by_markov = log_elongation(markov.simulate(times, walkers=40_000, seed=0))
    for seed, flow in enumerate(flows):
        starts = fs.inject(flow, 2000, seed=seed)
        traced.append(log_elongation(fs.trace(flow, starts, times=times, tolerance=1e-6)))
        walk = fs.SegmentWalk.from_flow(flow, pieces=10_000, seed=seed)
        segment.append(log_elongation(walk.simulate(times, walkers=5000, seed=seed)))
    assert_mean(np.subtract(segment, traced), 0)
    with pytest.raises(AssertionError):
        assert_mean(traced, by_markov)
    report = fs.validate(flows[:3], models=["markov"], lines=100, walkers=500, seed=0)
    assert "Markov walk is not to be trusted" in repr(report)


def test_the_report_casts_no_doubt_on_the_markov_walk_where_it_holds(report):
    assert "markov" in report.verdicts
    assert "not to be trusted" not in repr(report)


def test_walkers_stretch_and_travel_as_the_flows_own_lines_do(flow):
    times, differences = [0.3, 3, 30], []
    for seed in range(8):
        lines = fs.trace(flow, fs.inject(flow, 1500, seed=seed), times=times, tolerance=1e-6)
        lines = lines.isel(line=lines.orbit == "open")
        walk = fs.SegmentWalk.from_flow(flow, pieces=4000, seed=seed)
        walkers = walk.simulate(times, walkers=3000, seed=seed)
        travel = np.log(walkers.distance.mean("line") / lines.distance.mean("line"))
        differences.append([log_elongation(walkers) - log_elongation(lines), travel])
    assert_mean(differences, 0)


@pytest.mark.slow
def test_speeds_settle_to_the_eulerian_ones_and_area_is_kept():
    flow = fs.darcy_flow(fs.random_conductivity((128, 64), log_variance=1, seed=0))
    eulerian = np.log(gridded(flow, np.arange(0, 128, 0.5), np.arange(0, 64, 0.5)).speed.values)
    moments = []
    for seed in range(8):
        walk = fs.SegmentWalk.from_flow(flow, pieces=3000, seed=seed)
        late = walk.simulate(2000, walkers=2000, seed=seed)
        moments.append([(np.log(late.speed.values) ** power).mean() for power in (1, 2)])
    assert_mean(moments, [eulerian.mean(), (eulerian**2).mean()])
    np.testing.assert_allclose(np.linalg.det(late.F), 1)


def test_a_piece_is_followed_by_those_that_begin_as_it_ends():
    random, count = np.random.default_rng(0), 20_000
    log_speed, turning = random.standard_normal((2, count, 2))  # at the start and at the end
    nodes = np.ones((count, 2, 4), np.float32)
    nodes[..., LOG_SPEED] = log_speed
    pieces = Pieces(nodes, turning * np.exp(log_speed), np.zeros((count, 2)), nodes[..., 1])
    library = joined(pieces, np.ones(count), 1.0)
    following = library.rows[random.integers(library.steps["first"], library.steps["end"])]
    # The cells cut each into at least 17 classes, which keep 97 % of a normal variable's variance.
    for values in (log_speed, turning):
        assert np.corrcoef(values[library.rows, 1], values[following, 0])[0, 1] > 0.95


def test_pieces_are_four_correlation_lengths_long_unless_told(flow, walk, report):
    _, low, high = report.statistics.correlation_length
    assert 4 * low / 1.25 < walk.length < 4 * high * 1.25  # it is set from a rough first estimate
    assert fs.SegmentWalk.from_flow(flow, length=2.5, pieces=100, seed=0).length == 2.5


def test_walkers_do_not_depend_on_threads_or_company(walk):
    few = walk.simulate([5, 3e4], walkers=20, seed=1, threads=1)
    many = walk.simulate([0, 5, 3e4], walkers=50, seed=1, threads=2)
    xr.testing.assert_identical(few, many.isel(line=slice(20), time=[1, 2]))
    np.testing.assert_array_equal(many.F[:, 0], [np.eye(2)] * 50)


def test_it_opens_without_its_flow_as_the_same_walk(walk, tmp_path):
    walk.to_netcdf(tmp_path / "walk.nc")
    pair = (
        each.simulate([1, 50], walkers=40, seed=2) for each in (walk, fs.load(tmp_path / "walk.nc"))
    )
    xr.testing.assert_equal(*pair)
    saved = xr.load_dataset(tmp_path / "walk.nc")
    saved["log_speed"][3, 2] = np.nan
    saved.to_netcdf(tmp_path / "damaged.nc")
    with pytest.raises(ValueError, match="damaged"):
        fs.load(tmp_path / "damaged.nc")


@pytest.mark.filterwarnings("error::flowstretch.TailWarning")
@pytest.mark.filterwarnings("ignore:lines close in")
def test_it_says_when_its_pieces_no_longer_support_it():
    flow = fs.darcy_flow(fs.random_conductivity((128, 64), marginal=stats.gamma(0.75), seed=0))
    few, many = (fs.SegmentWalk.from_flow(flow, pieces=n, seed=0) for n in (100, 20_000))
    assert few.valid_time < many.valid_time < np.inf
    many.simulate(many.valid_time, walkers=2)
    with pytest.warns(fs.TailWarning, match="rarer than any that was traced"):
        many.simulate(1.1 * many.valid_time, walkers=2)


def test_it_is_the_same_in_other_units(walk):
    micro = fs.spectral_flow(
        (256e-6, 64e-6), velocity_std=0.4e-9, mean=(1e-9, 0), length_scale=1e-6, seed=1
    )
    small = fs.SegmentWalk.from_flow(micro, pieces=20_000, seed=0)
    assert small.length == pytest.approx(1e-6 * walk.length, rel=1e-3)
    ours, theirs = (
        np.log(fs.elongation(each.simulate(time, walkers=4000, seed=0), 1.0).values.ravel())
        for each, time in ((small, 2e4), (walk, 20))
    )
    assert_mean(ours, theirs.mean(), slack=SIGMAS * stats.sem(theirs))


@pytest.mark.parametrize(
    ("settings", "error", "words"),
    [
        ({"length": 0}, ValueError, "length must be"),
        ({"pieces": 3}, ValueError, "pieces must be"),
        ({"length": 1000}, ValueError, "no line has room"),
    ],
)
def test_bad_input(flow, settings, error, words):
    window = gridded(flow, np.arange(0, 30, 0.25), np.arange(0, 20, 0.25)).psi
    with pytest.raises(error, match=words):
        fs.SegmentWalk.from_flow(fs.Flow.from_streamfunction(window), **{"pieces": 500} | settings)
