"""`Flow.from_velocity` on each layout of points, with noise, and on data that is not a flow."""

import numpy as np
import pytest
from support import face_fluxes, grid_data, gridded, point_data, reference_flow

import flowstretch as fs

NODES = np.linspace(0, 6, 49)
EXACT = fs.Flow.from_modes([[1, 0.5], [-0.7, 1.3]], [0.4, 0.3], [0, 1], (1, 0.2))
DATA = gridded(EXACT, NODES, NODES[:41])[["u", "v", "psi"]]
PROBES = np.random.default_rng(0).uniform(0.5, 4.5, (2, 500))


def miss(flow, name="gradient"):
    return float(abs(flow.sample(*PROBES)[name] - EXACT.sample(*PROBES)[name]).max())


def test_clean_velocities_give_back_their_flow():
    flow = fs.Flow.from_velocity(DATA)
    assert miss(flow) < 1e-5
    assert flow.attrs["misfit"] < 1e-7


def test_periodic_velocities_with_a_gap_and_a_mean():
    exact, nodes = fs.Flow.from_modes([[1, 2]], [0.3], [1], (1, -0.5)), np.arange(48) * np.pi / 24
    data = gridded(exact, nodes, nodes)
    flow = fs.Flow.from_velocity(data.where(np.hypot(data.x - 3, data.y - 3) > 0.4), periodic=True)
    np.testing.assert_allclose(flow.mean, (1, -0.5), atol=1e-5)
    np.testing.assert_allclose(
        flow.sample(20, -7).gradient, exact.sample(20, -7).gradient, atol=1e-4
    )
    assert np.isnan(flow.sample(3 + 2 * np.pi, 3).u)


def test_noise_gets_smoothed():
    noisy = DATA + DATA.map(
        lambda a: a.copy(
            data=np.random.default_rng(len(a.name) + ord(a.name[0])).normal(0, 0.02, a.shape)
        )
    )
    flow = fs.Flow.from_velocity(noisy)
    assert miss(flow) < miss(fs.Flow.from_velocity(noisy, smoothing=0)) / 10
    assert miss(flow, "u") < 0.02


def test_smoothing_halves_waves_of_its_own_wavenumber():
    nodes = np.arange(128) * np.pi / 32
    wave = gridded(fs.Flow.from_modes([[2, 0]], [0.5], [0]), nodes, nodes[:16])
    with pytest.warns(fs.DataWarning, match="50%"):
        flow = fs.Flow.from_velocity(wave, periodic=True, smoothing=0.5)
    assert float(flow.sample(np.pi / 4, 0).v) == pytest.approx(0.5, abs=0.01)


def test_a_flipped_axis_is_named():
    with pytest.warns(fs.DataWarning, match="flipped"):
        fs.Flow.from_velocity(DATA.assign(v=-DATA.v))


def with_units(length, velocity):
    data = DATA.copy(deep=True)
    for name, unit in zip("xyuv", (length, length, velocity, velocity), strict=True):
        data[name].attrs["units"] = unit
    return data


@pytest.mark.parametrize(
    ("length", "velocity", "factor"),
    [("mm", "m/s", 1e3), ("µm", "mm s-1", 1e3), ("m", "cm.s^-1", 0.01), ("px", "pixel/frame", 1)],
)
def test_velocities_take_the_unit_of_the_positions(length, velocity, factor):
    shear = fs.Flow.from_velocity(with_units(length, velocity)).sample(2, 2).shear
    assert float(shear) == pytest.approx(
        factor * float(fs.Flow.from_velocity(DATA).sample(2, 2).shear)
    )


@pytest.mark.parametrize(("length", "words"), [("px", "no factor"), ("degrees_east", "degrees")])
def test_units_that_cannot_be_reconciled(length, words):
    with pytest.raises(ValueError, match=words):
        fs.Flow.from_velocity(with_units(length, "m/s"))


STRETCHED = 3 + 3 * np.tanh(np.linspace(-2, 2, 49)) / np.tanh(2)


def staggered(flow, x, y):
    return face_fluxes(gridded(flow, x, y).psi.values, x, y)


def scattered(flow, count, size=6):
    x, y = np.random.default_rng(1).uniform(0, size, (2, count))
    sample = flow.sample(x, y)
    return point_data(x, y, sample.u.values, sample.v.values)


@pytest.mark.parametrize(
    ("layout", "data"),
    [
        ("stretched", gridded(EXACT, STRETCHED, NODES)),
        ("staggered", staggered(EXACT, NODES, NODES)),
        (
            "staggered",
            staggered(EXACT, STRETCHED, NODES).isel(x_face=slice(-1), y_face=slice(-1)),
        ),
        ("scattered", scattered(EXACT, 2500)),
    ],
)
def test_other_layouts(layout, data):
    flow = fs.Flow.from_velocity(data)
    assert flow.attrs["layout"] == layout
    assert miss(flow) < 1e-3


@pytest.mark.parametrize("layout", ["staggered", "repeated face", "stretched", "scattered"])
def test_other_layouts_of_a_periodic_flow(layout):
    exact, edges = fs.Flow.from_modes([[1, 2]], [0.3], [1], (1, -0.5)), np.arange(49) * np.pi / 24
    faces, bent = staggered(exact, edges, edges), edges[:-1] + 0.3 * np.sin(edges[:-1])
    data, period = {
        "staggered": (faces.isel(x_face=slice(1, None), y_face=slice(1, None)), None),
        "repeated face": (faces, None),
        "stretched": (gridded(exact, bent, bent), 2 * np.pi),
        "scattered": (scattered(exact, 4000, 2 * np.pi), 2 * np.pi),
    }[layout]
    flow = fs.Flow.from_velocity(data, periodic=True, period=period)
    np.testing.assert_allclose(flow.mean, (1, -0.5), atol=1e-4)
    np.testing.assert_allclose(flow.sample(*9 * PROBES).u, exact.sample(*9 * PROBES).u, atol=1e-3)


@pytest.mark.parametrize("rounded", [lambda x: x.astype("f2").astype(float), lambda x: x.round(2)])
def test_rounded_coordinates_are_evened_out(rounded):
    nodes = 10 + np.arange(70) / 15
    data = gridded(EXACT, nodes, nodes).assign_coords(x=rounded(nodes), y=rounded(nodes))
    flow = fs.Flow.from_velocity(data)
    assert flow.attrs["layout"] == "uniform"
    assert flow.attrs["spacing"] == pytest.approx((1 / 15, 1 / 15), rel=1e-3)


@pytest.mark.slow
def test_noise_leaves_the_statistics_of_the_reference_flow():
    exact, nodes = reference_flow()[0], np.arange(256) / 8
    clean = gridded(exact, nodes, nodes)
    noise = 0.02 * np.sqrt(np.mean(clean.speed.values**2))
    noisy = np.array([clean.u, clean.v]) + np.random.default_rng(0).normal(0, noise, (2, 256, 256))
    with pytest.warns(fs.FlowstretchWarning):  # a box of 32 is a short record
        truth, found = (
            fs.estimate(fs.Flow.from_velocity(data, periodic=True), seed=0)
            for data in (clean, grid_data(nodes, nodes, *noisy))
        )
    assert found.correlation_length.value == pytest.approx(truth.correlation_length.value, rel=0.1)
    assert found.shear_exponent.value == pytest.approx(truth.shear_exponent.value, abs=0.1)


def with_spikes(data):
    data = data.copy(deep=True)
    data.u[10, 10], data.v[30, 20] = 40, -25
    return data


WELL = 0.3 / np.conj(DATA.x + 1j * DATA.y - 3.06 - 2.56j)
BLUR = np.random.default_rng(0).normal(0, 0.2, DATA.u.shape)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (DATA.rename(u="v", v="u"), "swapped"),
        (DATA.assign_coords(x=1.6 * DATA.x), "different scales"),
        (DATA.assign(u=DATA.u + WELL.real, v=DATA.v + WELL.imag), "cause is wells"),
        (DATA.assign(u=DATA.u + 0.3 * np.sin(2 * DATA.x + DATA.y)), "out of the plane"),
        (DATA.assign(u=DATA.u + BLUR), "cause is noise"),
        (with_spikes(DATA), "cause is outliers. Also, 2 vector"),
    ],
)
def test_the_cause_of_a_misfit_is_named(data, words):
    with pytest.warns(fs.DataWarning, match=words):
        fs.Flow.from_velocity(data)


def test_one_unit_without_the_other_gets_a_warning():
    with pytest.warns(fs.DataWarning, match="taken to be in mm too"):
        fs.Flow.from_velocity(with_units("mm", ""))


def test_slow_places_that_the_fit_misses_are_reported():
    nodes = np.arange(48) / 4
    slow = 1e-3 * (1 + 0.9 * np.random.default_rng(0).uniform(-1, 1, (48, 48)))
    u = np.exp(-((nodes[:, None] - 6) ** 2)) + slow
    with pytest.warns(fs.DataWarning, match="slowest 5%"):
        fs.Flow.from_velocity(grid_data(nodes, nodes, u, 0 * u))


def test_outliers_can_be_dropped():
    flow = fs.Flow.from_velocity(with_spikes(DATA), drop_outliers=True)
    assert flow.attrs["dropped_outliers"] == 2
    assert miss(flow) < 1e-4


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (DATA.rename(x="lon", y="lat"), {}, "degrees"),
        (DATA.isel(x=slice(5)), {}, "at least 8"),
        (DATA.expand_dims(time=[0, 1]), {}, "no others"),
        (DATA * np.nan, {}, "no point"),
        (scattered(EXACT, 20), {}, "20 valid points"),
        (scattered(EXACT, 99), {"periodic": True}, "`period`"),
        (point_data(*np.tile(np.arange(99.0), (4, 1))), {}, "on a line"),
    ],
)
def test_refusals(data, options, words):
    with pytest.raises(ValueError, match=words):
        fs.Flow.from_velocity(data, **options)
