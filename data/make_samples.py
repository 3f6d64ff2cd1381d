"""Writes the sample in this folder: python data/make_samples.py"""

from pathlib import Path

import numpy as np
import xarray as xr

import flowstretch as fs

flow = fs.spectral_flow((192, 48), velocity_std=0.3, seed=1)
x, y = np.arange(0, 192, 0.5), np.arange(0, 48, 0.5)
sample = flow.sample(xr.DataArray(x, {"x": x}), xr.DataArray(y, {"y": y}))
sample[["u", "v"]].astype("float32").to_netcdf(Path(__file__).with_name("random_flow.nc"))
