"""Stokes flow past discs: how its cost grows, and NGSolve's high-order elements beside it."""

import argparse
import json
import math
import tempfile
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from PIL import Image
from scipy import ndimage
from scipy.spatial import KDTree
from timing import PEAK_KB, best_times, in_fresh_process, report, require

import flowstretch as fs

FRACTION, COUNTS = 0.3, (500, 5000)
# Netgen fails to mesh the periodic box for some packs of 64 discs, and for most of 512.
COMPARED, ORDERS = (20, 256), (5, 6, 7, 8, 9, 10)
IMAGE_SHAPE, GRAIN_RADIUS = (1000, 2000), 15
ANGLES = np.exp(2j * np.pi * (np.arange(64) + 0.5) / 64)

_TIMED = f"""
import json, os, time, warnings
os.environ["FLOWSTRETCH_THREADS"] = "2"
import flowstretch as fs
warnings.simplefilter("ignore")
fs.stokes_flow(fs.disc_pack(8, solid_fraction=0.3, seed=0))
before, begin = {PEAK_KB}, time.perf_counter()
attrs = fs.stokes_flow({{pores}}, spacing={{spacing}}).attrs
print(json.dumps([time.perf_counter() - begin, {PEAK_KB} / 1e6, before / 1e6, attrs]))
"""


def side_for(count: int) -> float:
    return math.sqrt(count * math.pi / FRACTION)


def _solved(name: str, pores: str, spacing: float | None = None) -> tuple[float, float, float]:
    """Return the seconds, the gigabytes beyond those of a tiny solve, and the spacing."""
    seconds, peak, before, attrs = json.loads(
        in_fresh_process(_TIMED.format(pores=pores, spacing=spacing))
    )
    print(
        f"{name}, two cores: {seconds:.0f} s, {peak:.2f} GB, of which {before:.2f} for a tiny one, "
        f"spacing {attrs['spacing'][0]:.3g}, {attrs['iterations']} iterations, "
        f"slip {attrs['slip']:.0e}, shear error {attrs['shear_error']:.2%}",
        flush=True,
    )
    return seconds, peak - before, attrs["spacing"][0]


def growth_with_discs(options: argparse.Namespace) -> None:
    """Each pack on its default grid, and the smaller one on the larger one's too."""
    few, many = (f"fs.disc_pack({side_for(n)}, solid_fraction={FRACTION}, seed=1)" for n in COUNTS)
    *large, spacing = _solved(f"{COUNTS[1]} discs", many)
    *small, _ = _solved(f"{COUNTS[0]} discs, on that grid", few, spacing)
    _solved(f"{COUNTS[0]} discs", few)
    time_ratio, memory_ratio = np.divide(large, small) * COUNTS[0] / COUNTS[1]
    report("time for each disc, {1} against {0}".format(*COUNTS), time_ratio, "")
    report("memory, likewise", memory_ratio, "")


def grains(seed: int = 1) -> np.ndarray:
    """Return a mask of discs that a smooth random displacement has put out of shape."""
    shape, rng = IMAGE_SHAPE, np.random.default_rng(seed)
    sizes = {"radius": GRAIN_RADIUS, "spread": 0.3, "gap": 4}
    pack = fs.disc_pack(shape[::-1], solid_fraction=0.42, seed=seed, **sizes)
    bends = ndimage.gaussian_filter(rng.normal(size=(*shape, 2)), (12, 12, 0))
    places = np.dstack(np.indices(shape)[::-1]) + 0.5 + 3 * bends / bends.std()
    distance, nearest = KDTree(pack.centers).query(places, 2)
    return (distance < pack.radii[nearest]).any(axis=2)


def large_image(options: argparse.Namespace) -> None:
    with tempfile.TemporaryDirectory() as folder:
        Image.fromarray(grains()).save(path := f"{folder}/grains.png")
        _solved("{1} × {0} pixels".format(*IMAGE_SHAPE), f"fs.read_pores({path!r}, solid=1)")


def _meshed(pores: fs.Pores, order: int) -> Any:
    import ngsolve
    from netgen import occ

    side = pores.size[0]
    fluid = occ.WorkPlane().Rectangle(side, side).Face()
    discs = []
    for shift in side * (np.array(list(np.ndindex(3, 3))) - 1):
        for center in pores.centers + shift:
            if (np.abs(center - side / 2) < side / 2 + 1).all():
                discs.append(occ.WorkPlane().Circle(*center, 1).Face())
                discs[-1].edges.name = "wall"
    fluid -= occ.Glue(discs)
    for axis, step in enumerate(side * np.eye(3)[:2]):
        first, second = (
            sorted(
                (
                    edge
                    for edge in fluid.edges
                    if edge.name != "wall" and abs(edge.center[axis] - end) < 1e-9
                ),
                key=lambda edge: edge.center[1 - axis],
            )
            for end in (0, side)
        )
        for one, other in zip(first, second, strict=True):
            shift = occ.gp_Trsf.Translation(occ.Vec(*step))
            one.Identify(other, f"periodic {axis}", occ.IdentificationType.PERIODIC, shift)
    mesh = ngsolve.Mesh(occ.OCCGeometry(fluid, dim=2).GenerateMesh(maxh=1))
    mesh.Curve(order)
    return mesh


def ngsolve_wall_shear(pores: fs.Pores, order: int, points: np.ndarray) -> np.ndarray:
    """Taylor–Hood elements, with the forces along x and y combined for a unit mean along x."""
    import ngsolve as ng

    mesh = _meshed(pores, order)
    velocities = ng.Periodic(ng.VectorH1(mesh, order=order, dirichlet="wall"))
    space = velocities * ng.Periodic(ng.H1(mesh, order=order - 1))
    (u, p), (v, q) = space.TnT()
    terms = ng.InnerProduct(ng.grad(u), ng.grad(v)) - ng.div(u) * q - ng.div(v) * p - 1e-10 * p * q
    form = ng.BilinearForm(terms * ng.dx, condense=True, symmetric=True).Assemble()
    inverse = form.mat.Inverse(space.FreeDofs(True), "sparsecholesky")
    means, shears, places = [], [], mesh(points.real, points.imag)
    for axis in range(2):
        load, solution = ng.LinearForm(v[axis] * ng.dx).Assemble().vec, ng.GridFunction(space)
        load.data += form.harmonic_extension_trans * load
        solution.vec.data = inverse * load
        solution.vec.data += form.harmonic_extension * solution.vec
        solution.vec.data += form.inner_solve * load
        gradient = ng.grad(velocity := solution.components[0])
        means.append(
            np.array(ng.Integrate(velocity, mesh, order=2 * order)) / math.prod(pores.size)
        )
        shears.append((gradient[1, 0] - gradient[0, 1])(places)[:, 0])
    return np.linalg.solve(np.transpose(means), [1, 0]) @ shears


def _against_ngsolve(count: int) -> None:
    pores = fs.disc_pack(side_for(count), solid_fraction=FRACTION, seed=1)
    points = ((pores.centers @ [1, 1j])[:, None] + 1.002 * ANGLES).ravel()
    points = points.real % pores.size[0] + 1j * (points.imag % pores.size[1])

    def ours(spacing: float | None) -> np.ndarray:
        gradient = fs.stokes_flow(pores, spacing=spacing).sample(points.real, points.imag).gradient
        return (gradient[:, 1, 0] - gradient[:, 0, 1]).values

    def timed(job: Callable[[], np.ndarray]) -> tuple[float, float]:
        error = np.linalg.norm(job() - exact) / np.linalg.norm(exact)
        return best_times(job, rounds=math.ceil(100 / count))[0], error

    exact = ours(1 / 17)
    seconds, error = timed(partial(ours, None))
    for order in ORDERS:
        their_seconds, their_error = timed(partial(ngsolve_wall_shear, pores, order, points))
        if their_error <= error:
            break
    require(their_error < 3 * error, f"NGSolve's wall shear differs by {their_error:.1e}")
    details = (
        f"{seconds:.2f} s at {error:.1e}, against {their_seconds:.2f} s at {their_error:.1e} "
        f"with order {order}"
    )
    report(f"Stokes flow past {count} discs, against NGSolve", their_seconds / seconds, details)


def against_ngsolve(options: argparse.Namespace) -> None:
    """At equal rms error of the shear beside the walls, against a much finer spline."""
    for count in COMPARED:
        _against_ngsolve(count)
