"""3D lines, their frames and their averages, against SciPy's solver and exact results."""

import pickle

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation
from support import SIGMAS

import flowstretch as fs
from flowstretch.kernels.three_d.velocity import MODES, NO_AXIS, Velocity

A, B, C = 3**0.5, 2**0.5, 1
STARTS = np.random.default_rng(1).uniform(-7, 7, (6, 3))


@pytest.fixture(scope="module")
def abc():
    return fs.abc_flow(A, B, C)


@pytest.fixture(scope="module")
def aquifer():
    medium = fs.random_conductivity((20, 8, 10), log_variance=1, spacing=0.3, seed=1)
    return fs.darcy_flow(medium, mean=(1, 0.3, -0.2))


def by_scipy(start, time):
    def rates(_, state):
        (sx, sy, sz), (cx, cy, cz) = np.sin(state[:3]), np.cos(state[:3])
        gradient = [[0, -C * sy, A * cz], [B * cx, 0, -A * sz], [-B * sx, C * cy, 0]]
        velocity = A * sz + C * cy, B * sx + A * cz, C * sy + B * cx
        return np.append(velocity, gradient @ state[3:].reshape(3, 3))

    first = np.append(start, np.eye(3))
    end = solve_ivp(rates, (0, time), first, "DOP853", rtol=1e-13, atol=1e-13).y[:, -1]
    return end[:3], end[3:].reshape(3, 3)


def misses(found, exact):
    return np.linalg.norm(found - exact, axis=(-2, -1)) / np.linalg.norm(exact, axis=(-2, -1))


def turned_back(lines):
    return lines["axes"].values @ lines.F.values @ lines.initial_axes.values[:, None].mT


@pytest.mark.parametrize("frame", ["cartesian", "streamline"])
def test_abc_flow_against_scipy(abc, frame):
    times = [7.3, -4, 0.01, 10]
    lines = fs.trace(abc, STARTS, times=times, frame=frame)
    points, exact = map(
        np.array, zip(*(by_scipy(p, t) for p in STARTS for t in times), strict=True)
    )
    found = lines.F.values if frame == "cartesian" else turned_back(lines)
    assert misses(found.reshape(-1, 3, 3), exact).max() < 1e-7
    np.testing.assert_allclose(
        np.reshape([lines.x, lines.y, lines.z], (3, -1)).T, points, atol=1e-6
    )
    np.testing.assert_allclose(np.linalg.det(lines.F), 1, atol=1e-5)


def test_the_two_frames_and_the_two_clocks_agree(aquifer):
    starts, settings = fs.inject(aquifer, 20, seed=1), {"tolerance": 1e-11}
    turned, direct = (
        fs.trace(aquifer, starts, times=[0, 2, 6], frame=frame, **settings)
        for frame in ("streamline", "cartesian")
    )
    assert misses(turned_back(turned), direct.F.values).max() < 1e-7
    assert not np.tril(turned.F, -1).any()
    xr.testing.assert_allclose(turned.drop_vars("F"), direct.drop_vars("F"), atol=1e-6)
    later = fs.trace(aquifer, starts[3], distances=turned.distance[3].values, **settings)
    np.testing.assert_allclose(later.time[0], [0, 2, 6], atol=1e-7)
    assert misses(later.F.values[0], turned.F.values[3]).max() < 1e-7


def test_the_multistep_lines_are_those_of_particles_without_noise(aquifer):
    # Particles take Dormand and Prince's steps.
    starts, times = fs.inject(aquifer, 30, seed=3), [1e-6, 0.013, 1.7, 9]
    lines, particles = (
        fs.trace(aquifer, starts, times=times),
        fs.transport(aquifer, starts, times=times),
    )
    for name in "xyz":
        np.testing.assert_allclose(lines[name], particles[name], atol=2e-6)


@pytest.mark.parametrize(
    ("length", "speed", "shift"), [(1e-6, 1e9, 0), (1e3, 1e-14, 0), (1, 1, 4e6)]
)
def test_lines_do_not_depend_on_the_units_or_the_origin(aquifer, length, speed, shift):
    field, starts = aquifer.field, fs.inject(aquifer, 10, seed=4)
    moved = field._replace(
        table=speed * field.table,
        low=length * np.array(field.low) + shift,
        spacing=length * np.array(field.spacing),
    )
    flow = fs.Flow3D(moved, {"kind": "darcy", "mean": speed * np.array(aquifer.mean)})
    found = fs.trace(flow, length * starts + shift, times=5 * length / speed, tolerance=1e-13)
    assert misses(found.F.values, fs.trace(aquifer, starts, times=5).F.values).max() < 1e-6


@pytest.mark.filterwarnings("ignore::flowstretch.TracingWarning")
def test_a_line_into_a_stagnation_point_is_stagnant_by_either_clock():
    medium = fs.random_conductivity((16, 8, 8), log_variance=2, seed=1)
    flow = fs.darcy_flow(medium, periodic=False)
    for clock in ("times", "distances"):
        assert fs.trace(flow, (0, 8, 0.629040297325119), **{clock: 1e4}).status == "stagnant"


@pytest.mark.filterwarnings("ignore::flowstretch.TracingWarning")
def test_lines_on_a_wall_stay_on_it():
    medium = fs.random_conductivity((16, 8, 8), log_variance=2, seed=1)
    starts = np.array([(0, y, z) for y in (0, 8) for z in np.linspace(0.05, 7.95, 200)])
    lines = fs.trace(fs.darcy_flow(medium, periodic=False), starts, times=1e4)
    np.testing.assert_allclose(lines.exit_y, starts[:, 1], atol=1e-12)


def test_a_start_on_a_wall_is_inside_far_from_the_origin():
    medium = fs.random_conductivity((0.08, 0.07, 0.06), length_scale=0.01, log_variance=1, seed=1)
    field = fs.darcy_flow(medium, periodic=False).field
    for origin in 5.4e6 + np.arange(5) / 7:
        flow = fs.Flow3D(field._replace(low=(origin,) * 3), {"mean": (1, 0, 0)})
        assert np.isfinite(flow.sample(*flow.bounds[1::2]).u)


def test_the_frames_can_be_checked_in_a_box_without_features():
    flow = fs.darcy_flow(np.ones((4, 4, 12)))
    assert fs.check_frames(
        flow, fs.inject(flow, 20, bounds=(0, 1, 0, 4, 0, 4), seed=1), [1, 2]
    ).passed


def test_same_bits_alone_on_any_threads_and_after_saving(aquifer, tmp_path):
    starts = fs.inject(aquifer, 40, seed=2)
    together = fs.trace(aquifer, starts, times=[1, 4], threads=2)
    aquifer.to_netcdf(tmp_path / "flow.nc")
    for flow in (pickle.loads(pickle.dumps(aquifer)), fs.load(tmp_path / "flow.nc")):
        alone = fs.trace(flow, starts[7], times=[1, 4], threads=1)
        xr.testing.assert_equal(alone, together.isel(line=[7]))


def test_growth_beyond_the_largest_float_keeps_its_logarithms():
    # The line along x at y = z = 0 has v = sin y and w = −sin z around it.
    modes = [[0, 0, 0, 1, 0, 0, 0, 0, 0], [0, 1, 0, 0, 0, 0, 0, 1, 0], [0, 0, 1, 0, 0, 0, 0, 0, -1]]
    field = Velocity(MODES, np.array([[modes]]), (0, 0, 0), (7, 7, 7), (1, 1, 1), NO_AXIS)
    flow = fs.Flow3D(field, {"kind": "abc", "mean": (0, 0, 0)})
    lines = fs.trace(flow, [(0, 0, 0), (1, 0, 0)], times=[50, 500, 1000, 2000])
    assert set(lines.status.values) == {"ok"}
    np.testing.assert_allclose(lines.log_stretches[0], np.outer(lines.time, [0, 1, -1]), atol=1e-6)
    np.testing.assert_allclose(lines.F[0, 0, 2, 2], np.exp(-50), rtol=1e-6)
    assert fs.lyapunov_exponent(lines).value == pytest.approx(1, rel=1e-8)


def test_the_exponent_is_that_of_repeated_qr_steps(abc):
    starts = fs.inject(abc, 300, weighting="uniform", seed=3)
    found = fs.lyapunov_exponent(fs.trace(abc, starts, times=[50, 100, 200], variables="F"))
    strips, logs = np.tile([1.0, 0, 0], (len(starts), 1)), []
    for _ in range(20):
        leg = fs.trace(abc, starts, times=10, frame="cartesian").isel(time=0)
        starts, strips = (
            np.column_stack([leg.x, leg.y, leg.z]),
            np.einsum("lij,lj->li", leg.F, strips),
        )
        logs.append(np.log(lengths := np.linalg.norm(strips, axis=1)))
        strips /= lengths[:, None]
    rates = np.sum(logs[10:], axis=0) / 100
    assert found.low > 0.01
    assert found.value == pytest.approx(rates.mean(), abs=SIGMAS * rates.std() / len(rates) ** 0.5)


def test_a_flow_without_chaos_has_zero_in_the_interval_of_its_exponent():
    flow = fs.abc_flow(1, 0.7, 0)
    lines = fs.trace(flow, fs.inject(flow, 300, seed=4), times=np.geomspace(1, 300, 12))
    found = fs.lyapunov_exponent(lines)
    assert found.low <= 0 < found.high < 0.01


def test_the_frame_check_passes_and_fails_a_wrong_gradient(abc, aquifer, monkeypatch):
    for flow in (abc, aquifer):
        assert fs.check_frames(flow, STARTS, [1, 5, 9]).worst < 1e-7
    sample = fs.Flow3D.sample

    def transposed(*given):
        local = sample(*given)
        return local.assign(gradient=local.gradient.copy(data=local.gradient.values.mT))

    monkeypatch.setattr(fs.Flow3D, "sample", transposed)
    check = fs.check_frames(aquifer, STARTS, [1, 5, 9])
    assert not check.passed
    assert check.residuals["lower_left"] > 0.01


def test_averages_are_over_the_sphere():
    rng = np.random.default_rng(5)
    turns = Rotation.random(3, random_state=5).as_matrix()
    matrices = turns[:2] @ np.array([np.diag([30, 0.5, 1 / 15]), np.diag([2, 2, 0.25])]) @ turns[2]
    lines = xr.Dataset({"F": (("line", "time", "i", "j"), matrices[:, None])}, {"time": [1.0]})
    lines.F.attrs["frame"] = "cartesian"
    strips = rng.normal(size=(400_000, 3))
    lengths = (np.linalg.norm(matrices @ strips.T, axis=1) / np.linalg.norm(strips, axis=1)).ravel()
    curves = fs.elongation_curves(lines).isel(time=0)
    with pytest.warns(fs.TailWarning, match="a few lines"):
        third = fs.elongation_moments(lines, 3).moment.item()
    for found, values in (
        (curves.mean_elongation, lengths),
        (np.log(curves.geometric_elongation), np.log(lengths)),
        (third, lengths**3),
    ):
        error = values.reshape(2, -1).mean(axis=0).std() / len(strips) ** 0.5
        assert float(found) == pytest.approx(values.mean(), abs=SIGMAS * error)
    shares = [np.mean(lengths < each) for each in curves.elongation_quantiles.values]
    np.testing.assert_allclose(shares, curves["quantile"], atol=0.005)
    density = fs.elongation_pdf(lines, 1, bins=20)
    assert (density * density.class_width).sum() == pytest.approx(1, abs=1e-3)
    late = density.elongation > 10
    start = (density.elongation[late][0] * density.elongation[~late][-1]) ** 0.5
    assert (density * density.class_width)[late].sum() == pytest.approx(
        np.mean(lengths > start.item()), abs=0.005
    )


def test_a_mean_that_rests_on_a_few_lines_is_withheld(abc):
    lines = fs.trace(abc, fs.inject(abc, 400, seed=6), times=[1, 2, 100, 200], variables="F")
    with pytest.warns(fs.StrandWarning, match="a few lines"):
        curves = fs.elongation_curves(lines)
    assert curves.mean_elongation.notnull().values.tolist() == [True, True, False, False]
    assert curves.geometric_elongation.notnull().all()


def test_starts_are_weighted_by_the_flux(aquifer):
    even, by_flux = (
        aquifer.sample(*fs.inject(aquifer, 20_000, weighting=each, seed=7).T).speed.values
        for each in ("uniform", "flux")
    )
    error = np.hypot((1 / by_flux).std(), even.std() / even.mean() ** 2) / len(even) ** 0.5
    assert np.mean(1 / by_flux) == pytest.approx(1 / even.mean(), abs=SIGMAS * error)


def test_lines_that_leave_or_cannot_start():
    flow = fs.darcy_flow(np.ones((8, 9, 10)), mean=(0, -2, 0))
    starts = [(1, 5, 1), (1, 9, 0), (11, 1, 1), (np.nan, 1, 1)]
    with pytest.warns(fs.TracingWarning, match="1 of 4"):
        lines = fs.trace(flow, starts, times=[1, 3])
    assert lines.status.values.tolist() == ["left_domain", "ok", "left_domain", "failed"]
    np.testing.assert_allclose(lines.y[:2], [[3, np.nan], [7, 3]])
    np.testing.assert_allclose([lines.exit_time[0], lines.exit_y[0]], [2.5, 0], atol=1e-9)
    assert lines.F[2:].isnull().all()
    assert lines.F[0, 1].isnull().all()


def test_wrapping_is_warned_of(aquifer):
    with pytest.warns(fs.WrapWarning):
        fs.trace(aquifer, STARTS, times=60)


@pytest.mark.parametrize(
    "call",
    [
        lambda flow: fs.material_line(flow, [(0, 0), (1, 1)], times=1),
        lambda flow: fs.diffusive_strip(flow, [(0, 0), (1, 1)], times=1, width=1, diffusivity=1),
        lambda flow: fs.diffusive_blob(flow, (0, 0), 1, width=1, diffusivity=1),
        lambda flow: fs.stagnation_points(flow),
        lambda flow: fs.mean_elongation(flow, [1]),
        lambda flow: fs.validate([flow, flow]),
        lambda flow: fs.validate(flow, width=1, diffusivity=1),
        lambda flow: fs.trace(flow, STARTS, times=1, mixing=True),
        lambda flow: fs.elongation(fs.trace(flow, STARTS, times=1), 0),
        lambda flow: fs.strip_angle(fs.trace(flow, STARTS, times=1), 0),
        lambda flow: fs.mixing_curves(fs.trace(flow, STARTS, times=1), width=1, diffusivity=1),
        lambda flow: fs.plot_history(fs.trace(flow, STARTS, times=[1, 2])),
    ],
)
def test_calls_for_two_dimensions_say_so(abc, call):
    with pytest.raises(TypeError, match="for 2D flows only"):
        call(abc)


def test_bad_arguments(abc, flow, starts):
    with pytest.raises(ValueError, match=r"shape \(n, 3\)"):
        fs.trace(abc, starts, times=1)
    with pytest.raises(ValueError, match="two times"):
        fs.lyapunov_exponent(fs.trace(abc, STARTS, times=[0, 5]))
    with pytest.raises(TypeError, match="2D"):
        fs.lyapunov_exponent(fs.trace(flow, starts, times=[1, 2]))
