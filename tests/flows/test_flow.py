import pickle

import numpy as np
import pytest
import xarray as xr
from support import gridded

import flowstretch as fs

NODES = np.linspace(0, 6, 49)
EXACT = fs.Flow.from_modes([[1, 0.5], [-0.7, 1.3]], [0.4, 0.3], [0, 1], (1, 0.2))
DATA = gridded(EXACT, NODES, NODES[:41])[["u", "v", "psi"]]
PROBES = np.random.default_rng(0).uniform(0.5, 4.5, (2, 500))


def miss(flow, name="gradient"):
    return float(abs(flow.sample(*PROBES)[name] - EXACT.sample(*PROBES)[name]).max())


def test_sample_broadcasts_and_is_nan_outside():
    sample = fs.Flow.from_streamfunction(DATA.psi).sample([[1], [7]], [1, 2, np.nan])
    assert sample.gradient.shape == (2, 3, 2, 2)
    assert sample.u.notnull().values.tolist() == [[True, True, False], [False] * 3]


def test_a_flow_is_immutable_and_keeps_no_reference_to_its_input():
    psi = DATA.psi.copy()
    flow = fs.Flow.from_streamfunction(psi)
    psi[:] = 0
    flow.attrs["kind"] = "changed"
    with pytest.raises(AttributeError, match="immutable"):
        flow.periodic = True
    assert flow.attrs["kind"] == "streamfunction"
    assert miss(flow) < 1e-6


@pytest.mark.parametrize(
    "make",
    [
        lambda: fs.spectral_flow(16, velocity_std=1, seed=2**70),
        lambda: fs.kraichnan_flow(8, velocity_std=1),
        lambda: fs.Flow.from_modes([], [], [], (1, 0)),
        lambda: fs.Flow.from_velocity(DATA.where((DATA.x > 1) | (DATA.y > 1))),
        fs.vortex_flow,
        fs.shear_flow,
    ],
)
def test_pickles_and_saves(make, tmp_path):
    flow = make()
    flow.to_netcdf(tmp_path / "flow.nc")
    for copy in (pickle.loads(pickle.dumps(flow)), fs.load(tmp_path / "flow.nc")):
        xr.testing.assert_identical(copy.sample(*PROBES), flow.sample(*PROBES))


def test_axes_may_come_in_any_order():
    assert miss(fs.Flow.from_streamfunction(DATA.psi.T.isel(y=slice(None, None, -1)))) < 1e-6


@pytest.mark.parametrize(
    ("psi", "periodic", "words"),
    [
        (DATA.psi.where(DATA.x != 3), False, "x = 3"),
        (DATA.psi.assign_coords(x=NODES**2), False, "evenly spaced"),
        (DATA.psi[:5], False, "at least 8"),
        (DATA.psi.rename(x="lon"), False, "dimensions x and y"),
        (DATA.psi, True, "not periodic"),
        (gridded(fs.cellular_flow(1, 2 * np.pi / 3), NODES, NODES).psi, True, "repeats the first"),
    ],
)
def test_bad_stream_functions(psi, periodic, words):
    with pytest.raises(ValueError, match=words):
        fs.Flow.from_streamfunction(psi, periodic=periodic)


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
