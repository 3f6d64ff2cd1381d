"""Writes the samples in this folder: PYTHONPATH=tests python data/make_samples.py"""

from pathlib import Path

import numpy as np
import xarray as xr
from modflow_models import Model
from PIL import Image

import flowstretch as fs

HERE = Path(__file__).parent


def write_random_flow() -> None:
    flow = fs.spectral_flow((192, 48), velocity_std=0.3, seed=1)
    x, y = np.arange(0, 192, 0.5), np.arange(0, 48, 0.5)
    sample = flow.sample(xr.DataArray(x, {"x": x}), xr.DataArray(y, {"y": y}))
    sample[["u", "v"]].astype("float32").to_netcdf(HERE / "random_flow.nc")


def grains(shape: tuple[int, int], radius: float, rng: np.random.Generator) -> np.ndarray:
    """Discs that keep apart, between two walls."""
    places, centers = np.indices(shape), list[np.ndarray]()
    solid = (places[0] == 0) | (places[0] == shape[0] - 1)
    for center in rng.uniform(radius + 4, np.subtract(shape, radius + 4), (3000, 2)):
        if all(np.hypot(*(center - other)) > 2 * radius + 6 for other in centers):
            centers.append(center)
            solid |= np.hypot(*(places - center[:, None, None])) < radius
    return solid


def stokes_flow(solid: np.ndarray) -> np.ndarray:
    """(v, u) under a unit force along x, by the lattice-Boltzmann method with bounce-back."""
    links = np.indices((3, 3)).reshape(2, 9).T - 1  # the opposite of link k is link 8 − k
    weights = np.prod(np.where(links, 1 / 6, 2 / 3), axis=1)
    blocked = [np.roll(solid, link, (0, 1)) for link in links]
    density, momentum, force = np.zeros(solid.shape), np.zeros((2, *solid.shape)), [[[0]], [[1]]]
    for _ in range(3000):
        sent = weights[:, None, None] * (density + 3 * np.tensordot(links, momentum + force, 1))
        moved = [np.roll(each, link, (0, 1)) for each, link in zip(sent, links, strict=True)]
        arrived = np.where(blocked, sent[::-1], moved)
        density, momentum = arrived.sum(axis=0), np.tensordot(links.T, arrived, 1)
    return np.where(solid, 0, momentum + np.divide(force, 2))


def write_micromodel() -> None:
    """A simulated flow, saved as a PIV program would: mm and m/s, noise, flags, y descending."""
    rng = np.random.default_rng(1)
    solid = grains((100, 260), 6, rng)
    velocity = stokes_flow(solid)
    velocity *= 2e-4 / velocity[1].mean()
    velocity += rng.normal(0, 2e-6, velocity.shape)
    lost = solid | (rng.random(solid.shape) < 0.005)
    (y, x), (v, u) = 0.02 * np.indices(solid.shape), np.where(lost, 0, velocity)
    rows = np.stack([x, y, u, v, ~lost], axis=-1)[::-1].reshape(-1, 5)
    header = "Simulated flow through a micromodel\nx [mm],y [mm],u [m/s],v [m/s],valid"
    np.savetxt(HERE / "micromodel.csv.gz", rows, "%.3g", ",", header=header, comments="")


def write_image() -> None:
    """A segmented picture of a micromodel, with black grains."""
    pores = fs.disc_pack((420, 120), solid_fraction=0.25, radius=7, gap=6, spread=0.2, seed=1)
    y, x = np.indices((120, 420)) + 0.5
    distances = np.hypot(x[..., None] - pores.centers[:, 0], y[..., None] - pores.centers[:, 1])
    clear_of_edges = ((pores.centers > 12) & (pores.centers < (408, 108))).all(axis=1)
    solid = (distances < pores.radii)[..., clear_of_edges].any(axis=-1)
    Image.fromarray(np.where(solid, 0, 255).astype(np.uint8)).save(HERE / "grains.png")


def write_aquifer() -> None:
    """A confined aquifer of 40 × 160 cells of 2 m, as a map of K and as MODFLOW-2005 saves it."""
    field = fs.random_conductivity((320, 80), log_variance=1, length_scale=6, spacing=2, seed=1)
    conductivity = 50 * field.values
    (folder := HERE / "aquifer").mkdir(exist_ok=True)
    Model(conductivity[None, ::-1], np.full(160, 2.0), np.full(40, 2.0), 10).save_2005(folder)
    header = "ncols 160\nnrows 40\nxllcorner 0\nyllcorner 0\ncellsize 2"
    np.savetxt(folder / "k.asc", conductivity[::-1], "%.4g", header=header, comments="")


def write_tracks() -> None:
    """Noisy tracks with dropped frames, in pixels of 0.01 mm and frames of 0.02 s."""
    medium = fs.random_conductivity((128, 64), log_variance=0.5, length_scale=0.5, seed=1)
    flow, rng = fs.darcy_flow(medium, mean=(5, 0)), np.random.default_rng(1)
    starts = fs.inject(flow, 200, bounds=(0, 64, 0, 64), weighting="uniform", seed=2)
    lines = fs.trace(flow, starts, times=0.02 * np.arange(350), variables=["x", "y"])
    pixels = 100 * lines[["x", "y"]].assign_coords(time=np.arange(350)).to_dataframe()
    pixels += rng.normal(0, 0.3, pixels.shape)
    table = pixels[rng.random(len(pixels)) > 0.02].rename_axis(["particle", "frame"])
    table.to_csv(
        HERE / "tracks.csv.gz", float_format="%.1f", compression={"method": "gzip", "mtime": 0}
    )


write_random_flow()
write_micromodel()
write_image()
write_aquifer()
write_tracks()
