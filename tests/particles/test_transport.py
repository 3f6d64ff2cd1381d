"""`transport`, against exact results."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import SIGMAS, assert_mean, flow_of, gridded, past_a_cylinder

import flowstretch as fs

P_VALUE = 1e-4  # below it, a distribution is taken to be wrong


def uniform_flow(angle=0.0, speed=1.0):
    return fs.Flow.from_modes([[1, 0]], [0], [0], (speed * np.cos(angle), speed * np.sin(angle)))


def of_cells(values, periodic=True):
    rows, columns = np.shape(values)
    places = {"y": np.arange(rows) + 0.5, "x": np.arange(columns) + 0.5}
    return fs.darcy_flow(xr.DataArray(values, places), periodic=periodic, subdivision=3)


def beds(contrast):
    return of_cells(np.outer([1.0, 1, contrast, contrast], np.ones(4)))


def growth_of_squares(particles, axis="x"):
    """Each particle's share of the dispersion coefficient between its two times."""
    moves = (particles[axis] - particles[f"initial_{axis}"]).values
    return np.diff((moves - moves.mean(axis=0)) ** 2)[:, 0] / (2 * np.ptp(particles.time.values))


@pytest.fixture(scope="module")
def pack():
    return fs.stokes_flow(fs.Pores.from_discs([(1, 1.5), (3.3, 2.9), (5.2, 0.7)], 1, (6.5, 5)))


@pytest.fixture(scope="module")
def channel():
    medium = fs.random_conductivity((32, 16), log_variance=2, seed=1)
    return fs.darcy_flow(medium[:40, :64], periodic=False)


@pytest.mark.parametrize(("diffusivity", "lengths"), [(0.2, (0, 0)), (0.02, (0.09, 0.01))])
def test_arrivals_in_a_uniform_flow_are_inverse_gaussian(diffusivity, lengths):
    planes, solute = np.array([3, 1, 1.02]), {"diffusivity": diffusivity, "dispersivity": lengths}
    moved = fs.transport(
        uniform_flow(2.2, 2), np.zeros((40_000, 2)), planes=planes, seed=1, **solute
    )
    for plane, arrivals in zip(planes, moved.arrival_time.values.T, strict=True):
        shape = plane**2 / (2 * 0.2)
        exact = stats.invgauss(plane / 2 / shape, scale=shape)
        assert stats.kstest(arrivals, exact.cdf).pvalue > P_VALUE
    assert (moved.arrival_time[:, 2] >= moved.arrival_time[:, 1]).all()


@pytest.mark.parametrize("lengths", [(0.5, 0.05), (0, 0.3)])
def test_bears_tensor_in_an_oblique_flow(lengths):
    solute = {"diffusivity": 0.1, "dispersivity": lengths}
    moved = fs.transport(uniform_flow(0.6, 2), np.ones((20_000, 2)), times=3, seed=2, **solute)
    local = (moved.x - 1 + 1j * (moved.y - 1)).values[:, 0] * np.exp(-0.6j) - 6
    products = np.array([local.real, local.real**2, local.imag**2, local.real * local.imag]).T
    assert_mean(products, [0, *(6 * (0.1 + 2 * np.array(lengths))), 0])


@pytest.mark.parametrize("diffusivity", [1, 0.05])
def test_the_spreading_in_a_sine_flow_at_all_times(diffusivity):
    flow, times = fs.Flow.from_modes([[0, 1]], [-1], [0]), np.array([0.2, 1.5, 6])
    starts = fs.inject(flow, 30_000, weighting="uniform", bounds=(0, 1, 0, 2 * np.pi), seed=1)
    moved = fs.transport(flow, starts, times=times, diffusivity=diffusivity, seed=3)
    decayed = -np.expm1(-diffusivity * times) / diffusivity**2
    exact = 2 * diffusivity * times + times / diffusivity - decayed
    assert_mean((moved.x - moved.initial_x) ** 2, exact)


@pytest.mark.slow
def test_taylor_dispersion_between_plates():
    flow = flow_of(
        lambda x, y: 0 * x + 3 * y**2 - 2 * y**3, np.linspace(-9, 60, 24), np.linspace(0, 1, 9)
    )
    starts = fs.inject(flow, 60_000, weighting="uniform", bounds=(0, 0, 0, 1), seed=1)
    moved = fs.transport(flow, starts, times=[4, 20], diffusivity=0.02, seed=4)
    assert_mean(growth_of_squares(moved), 0.02 + 1 / (210 * 0.02))
    assert (moved.status == "ok").all() and moved.y.min() >= 0 and moved.y.max() <= 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("diffusivity", "ratio", "time"),
    [(1, 1.11773042, 3), (0.1, 3.4165745, 20), (0.01, 10.6934597, 150)],
)
def test_the_effective_diffusivity_of_cells(diffusivity, ratio, time):
    starts = np.random.default_rng(1).uniform(0, 2 * np.pi, (30_000, 2))
    moved = fs.transport(
        fs.cellular_flow(), starts, times=[time, 4 * time], diffusivity=diffusivity, seed=5
    )
    assert_mean((growth_of_squares(moved) + growth_of_squares(moved, "y")) / 2, ratio * diffusivity)


def test_dispersion_across_a_smooth_shear_drifts_towards_nothing():
    flow = fs.Flow.from_modes([[0, 1]], [-0.9], [0], (1, 0))  # u = 1 + 0.9 sin y
    starts = fs.inject(flow, 8000, weighting="uniform", bounds=(0, 1, 0, 2 * np.pi), seed=1)
    moved = fs.transport(flow, starts, times=[4, 10], dispersivity=(0.3, 0.3), seed=6)
    assert_mean(np.sin(moved.y), 0)  # without ∇·D, they would gather where the flow is slow


@pytest.mark.slow
@pytest.mark.parametrize("contrast", [4, 1000])
def test_taylor_dispersion_in_two_beds(contrast):
    flow, speeds = beds(contrast), np.array([1, contrast]) * 2 / (1 + contrast)
    along, across = 0.1 + 0.2 * speeds, 0.1 + 0.1 * speeds
    starts = fs.inject(flow, 12_000, weighting="uniform", seed=1)
    moved = fs.transport(
        flow, starts, times=[15, 45], diffusivity=0.1, dispersivity=(0.2, 0.1), seed=7
    )
    assert_mean(
        growth_of_squares(moved), along.mean() + np.ptp(speeds) ** 2 / 12 * np.mean(1 / across)
    )
    assert_mean(growth_of_squares(moved, "y"), 1 / np.mean(1 / across))


def test_uniform_particles_stay_uniform_across_a_jump_of_1000():
    starts = fs.inject(flow := beds(1000), 6000, weighting="uniform", seed=1)
    moved = fs.transport(flow, starts, times=3, dispersivity=(0.2, 0.2), seed=8)
    assert stats.kstest(moved.y.values[:, 0] % 4 / 4, "uniform").pvalue > P_VALUE
    assert np.any((starts[:, 1] < 2) != (moved.y.values[:, 0] % 4 < 2))
    near = np.abs(moved.y.values[:, 0] % 4 - 1) // 0.1 == 9  # the slow side of the faces
    assert_mean(near, 0.05)


@pytest.mark.parametrize(("diffusivity", "lengths"), [(0.1, (0, 0)), (0, (0.3, 0.05))])
def test_uniform_particles_stay_uniform_among_grains(pack, diffusivity, lengths):
    starts = fs.inject(pack, 6000, weighting="uniform", seed=1)
    moved = fs.transport(
        pack, starts, times=2, diffusivity=diffusivity, dispersivity=lengths, seed=9
    )
    fresh, distance = (
        fs.inject(pack, 30_000, weighting="uniform", seed=2),
        pack.domain.walls.distance,
    )
    found = distance(moved.x.values[:, 0], moved.y.values[:, 0])
    assert found.min() > -1e-6 and stats.ks_2samp(found, distance(*fresh.T)).pvalue > P_VALUE
    assert_mean(moved.x - moved.initial_x, 2 / pack.attrs["porosity"])


@pytest.mark.parametrize(("diffusivity", "lengths"), [(0.1, (0, 0)), (0, (0.4, 0.05))])
def test_uniform_particles_stay_uniform_beside_inactive_cells(diffusivity, lengths):
    values = np.exp(np.random.default_rng(1).normal(size=(4, 5)))
    values[[0, 1, 1, 3], [0, 2, 3, 1]] = 0
    starts = fs.inject(flow := of_cells(values), 8000, weighting="uniform", seed=1)
    moved = fs.transport(
        flow, starts, times=2, diffusivity=diffusivity, dispersivity=lengths, seed=10
    )
    counts, *_ = np.histogram2d(moved.y[:, 0] % 4, moved.x[:, 0] % 5, (12, 15), ((0, 4), (0, 5)))
    is_active = np.kron(values, np.ones((3, 3))) > 0
    assert not counts[~is_active].any() and stats.chisquare(counts[is_active]).pvalue > P_VALUE
    assert_mean(moved.x - moved.initial_x, 2 / 0.8)


def test_fitted_walls_reflect_and_gaps_let_particles_go():
    x, y = np.linspace(-4, 4, 65), np.linspace(-3, 3, 49)
    flow = past_a_cylinder(x, y)
    starts = fs.inject(flow, 3000, bounds=(-3, -3, -0.5, 0.5), seed=1)
    moved = fs.transport(flow, starts, times=np.arange(1, 5), planes=3, diffusivity=0.03, seed=1)
    assert (
        0.97 < np.hypot(moved.x, moved.y).min() < 1.03
        and moved.arrival_time.notnull().mean() > 0.99
    )

    with pytest.warns(fs.TracingWarning, match="1 of 2 starts"):  # a line could start at both
        fs.transport(flow, [(0, 0.975), (0, 1.03)], times=0.1)

    data = gridded(uniform_flow(), x, y)
    flow = fs.Flow.from_velocity(
        data.where((abs(data.x) > 1.01) | (abs(data.y) > 1.01)), walls=False
    )
    moved = fs.transport(flow, [(-3, 0.2), (-3, 2)])
    assert moved.status.values.tolist() == ["masked", "left_domain"]
    np.testing.assert_allclose(moved.exit_time, [3 - 1.125, 7], atol=1e-3)


@pytest.mark.parametrize("diffusivity", [0, 1e-18])
def test_without_noise_particles_follow_the_tracers_lines(channel, diffusivity):
    starts, outlet = fs.inject(channel, 200, seed=1), channel.bounds[1]
    lines = fs.trace(channel, starts, times=[3, 900], tolerance=1e-11)
    moved = fs.transport(channel, starts, times=3, planes=[9, outlet, 99], diffusivity=diffusivity)
    np.testing.assert_allclose(moved.x[:, 0], lines.x[:, 0], atol=1e-4)
    for name in ("exit_time", "exit_x", "exit_y"):
        np.testing.assert_allclose(moved[name], lines[name], atol=2e-4, rtol=1e-5)
    np.testing.assert_allclose(moved.arrival_time[:, 1], lines.exit_time, atol=2e-4, rtol=1e-5)
    assert moved.arrival_time[:, 2].isnull().all() and (moved.status == "left_domain").all()
    first = int(starts[:, 0].argmin())
    there = fs.trace(channel, starts[first], times=moved.arrival_time[first, 0].item())
    assert there.x.item() == pytest.approx(9, abs=1e-4)
    assert (moved.arrival_time[:, 0].isnull() == (starts[:, 0] > 9)).all()


def test_a_line_says_when_and_where_it_left():
    nodes = np.linspace(0, 4, 16)
    flow = flow_of(lambda x, y: 0 * x + y + y**2 / 2, nodes, nodes)  # u = 1 + y
    for clock, time, x in (({"times": 2}, 1.5, 4), ({"distances": -2}, -0.5, 0)):
        line = fs.trace(flow, (1, 1), **clock)
        np.testing.assert_allclose(
            [line.exit_time, line.exit_x, line.exit_y], [[time], [x], [1]], atol=1e-4
        )
    assert fs.trace(flow, (1, 1), times=1).exit_time.isnull().all()


def test_longitudinal_dispersion_alone_keeps_particles_on_their_lines(flow, starts):
    moved = fs.transport(flow, starts, times=10, dispersivity=(0.1, 0), seed=1)
    strayed = flow.sample(moved.x, moved.y).psi.values[:, 0] - flow.sample(*starts.T).psi.values
    assert np.std(strayed) < 1e-3 * np.sqrt(2 * 0.1 * 10)


@pytest.mark.parametrize(("diffusivity", "lengths"), [(0.3, (0, 0)), (0, (0.3, 0.1))])
def test_the_mean_residence_time_is_the_volume_over_the_flow(channel, diffusivity, lengths):
    left, right, bottom, top = channel.bounds
    starts = fs.inject(channel, 2500, bounds=(left, left, bottom, top), seed=1)
    moved = fs.transport(channel, starts, diffusivity=diffusivity, dispersivity=lengths, seed=11)
    flux = np.ptp(channel.sample(left, [bottom, top]).psi.values)
    assert_mean(moved.exit_time, (right - left) * (top - bottom) / flux)
    np.testing.assert_allclose(moved.exit_x, right, atol=1e-6)


def test_no_particle_diffuses_to_a_plane_beyond_the_outlet(channel):
    starts, outlet = fs.inject(channel, 300, seed=1), channel.bounds[1]
    moved = fs.transport(channel, starts, planes=[outlet, outlet + 0.02], diffusivity=0.3, seed=1)
    assert moved.arrival_time.notnull().mean("particle").values.tolist() == [1, 0]


def test_results_do_not_depend_on_threads_on_the_others_or_on_units(pack):
    starts, stops = fs.inject(pack, 300, seed=1), {"times": [0.5, 0, 0.2, 0.5], "planes": [7, 6.6]}
    solute = {"diffusivity": 0.01, "dispersivity": (0.1, 0.02), "seed": 3}
    one, three = (fs.transport(pack, starts, threads=n, **stops, **solute) for n in (1, 3))
    xr.testing.assert_identical(one, three)
    few = fs.transport(pack, starts[:7], times=stops["times"], **solute)
    xr.testing.assert_equal(few.x, one.x[:7])
    assert (one.x[:, 1] == starts[:, 0]).all() and (one.x[:, 0] == one.x[:, 3]).all()

    def scaled(length, time):
        flow = fs.Flow.from_modes(
            np.array([[1, 2]]) / length, [0.2 * length**2 / time], [1], (length / time, 0)
        )
        solute = {"diffusivity": 0.01 * length**2 / time, "dispersivity": (0.1 * length, 0)}
        return (
            fs.transport(flow, starts * length, planes=9 * length, seed=1, **solute).arrival_time
            / time
        )

    np.testing.assert_allclose(scaled(2.0**-20, 2.0**12), scaled(1, 1), rtol=1e-6)


def test_particles_that_cannot_arrive_are_given_up():
    moved = fs.transport(fs.cellular_flow(), [(1, 1), (np.pi / 2, np.pi / 2)], planes=[2, 5])
    assert moved.status.values.tolist() == ["unfinished"] * 2
    assert moved.arrival_time.notnull().values.tolist() == [[True, False], [False, False]]


def test_a_flow_to_the_left_has_its_planes_at_minus_x():
    nodes = np.linspace(0, 4, 16)
    flow = flow_of(lambda x, y: 0.1 * x - 2 * y, nodes, nodes)
    assert fs.transport(flow, (3, 2), planes=-1).arrival_time.item() == pytest.approx(1)
    with pytest.raises(ValueError, match=r"-1·x \+ 0·y"):
        fs.transport(flow, (3, 2), planes=1)


def test_starts_outside_the_fluid_and_bad_input(pack, tmp_path):
    starts = [(1, 1.5), (3, 0.5), (np.nan, 0)]
    with pytest.warns(fs.TracingWarning, match="2 of 3 starts"):
        moved = fs.transport(pack, starts, times=0.1, diffusivity=0.01)
    assert moved.status.values.tolist() == ["masked", "ok", "failed"]
    moved.to_netcdf(tmp_path / "particles.nc")
    xr.testing.assert_equal(fs.load(tmp_path / "particles.nc"), moved)
    for changes, complaint in (
        ({"dispersivity": 0.1}, "two lengths"),
        ({"dispersivity": (0.1, -1)}, "dispersivity must be zero or positive"),
        ({"diffusivity": np.nan}, "diffusivity must be finite"),
        ({"times": -1}, "must not be negative"),
        ({"times": None}, "no edge to leave by"),
        ({"times": 1e15, "diffusivity": 1}, "would take"),
        ({"starts": starts[0]}, "no start lies in the fluid"),
    ):
        with pytest.raises((ValueError, TypeError), match=complaint):
            fs.transport(pack, **{"starts": starts[1], "times": 1} | changes)


@pytest.mark.slow
def test_macrodispersion_in_a_darcy_flow_is_the_published_one():
    lengths = []
    for seed in range(6):
        flow = fs.darcy_flow(fs.random_conductivity((256, 256), log_variance=1, seed=seed))
        moved = fs.transport(
            flow, fs.inject(flow, 3000, weighting="uniform", seed=1), times=[30, 90]
        )
        lengths.append(fs.dispersion(moved).longitudinal_dispersivity[-1].item() / np.sqrt(2))
    # Beaudoin and de Dreuzy's fit is itself good to a few percent.
    assert abs(np.mean(lengths) - 1.01) < SIGMAS * stats.sem(lengths) + 0.03
