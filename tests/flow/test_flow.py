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
