import netCDF4  # noqa: F401  (before any test imports h5py; see io/formats/hdf5.py)
import pytest

import flowstretch as fs


@pytest.fixture(scope="session")
def flow():
    return fs.spectral_flow((256, 64), velocity_std=0.4, seed=1)


@pytest.fixture(scope="session")
def starts(flow):
    return fs.inject(flow, 100, seed=2)


@pytest.fixture(scope="session")
def report(flow):
    return fs.validate(flow, lines=500, walkers=4000, seed=3)
