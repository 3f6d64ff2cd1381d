"""Stokes flow past discs: how its cost grows, and NGSolve's high-order elements beside it."""

import argparse
import json
import math
import time
from typing import Any

import numpy as np
from timing import PEAK_KB, in_fresh_process, report, require

import flowstretch as fs

FRACTION, COUNTS = 0.3, (250, 1000)
# With 64 discs, Netgen often fails to mesh the periodic box.
COMPARED, ORDERS = 20, (5, 6, 7, 8, 9, 10)
ANGLES = np.exp(2j * np.pi * (np.arange(64) + 0.5) / 64)

_TIMED = f"""
import json, os, time, warnings
os.environ["FLOWSTRETCH_THREADS"] = "2"
import flowstretch as fs
warnings.simplefilter("ignore")
fs.stokes_flow(fs.disc_pack(8, solid_fraction=0.3, seed=0))
pores, begin = fs.disc_pack({{side}}, solid_fraction={FRACTION}, seed=1), time.perf_counter()
attrs = fs.stokes_flow(pores, spacing={{spacing}}).attrs
print(json.dumps([time.perf_counter() - begin, {PEAK_KB} / 1e6, attrs]))
"""


def side_for(count: int) -> float:
    return math.sqrt(count * math.pi / FRACTION)


def growth_with_discs(options: argparse.Namespace) -> None:
    """The largest pack with its default grid, and the smaller one with the same."""
    runs, spacing = [], None
    for count in COUNTS[::-1]:
        code = _TIMED.format(side=side_for(count), spacing=spacing)
        seconds, gigabytes, attrs = json.loads(in_fresh_process(code))
        spacing = attrs["spacing"][0]
        runs.append((seconds / count, gigabytes / count))
        print(
            f"{count} discs, two cores: {seconds:.0f} s, {gigabytes:.1f} GB, {1 / spacing:.1f} "
            f"cells a radius, {attrs['iterations']} iterations, slip {attrs['slip']:.0e}, "
            f"shear error {attrs['shear_error']:.1%}"
        )
    time_ratio, memory_ratio = np.divide(*runs)
    report("time for each disc, {1} against {0}".format(*COUNTS), time_ratio, "")
    report("memory, likewise", memory_ratio, "")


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


def against_ngsolve(options: argparse.Namespace) -> None:
    """At equal rms error of the shear beside the walls, against a much finer spline."""
    pores = fs.disc_pack(side_for(COMPARED), solid_fraction=FRACTION, seed=1)
    points = ((pores.centers @ [1, 1j])[:, None] + 1.002 * ANGLES).ravel()
    points = points.real % pores.size[0] + 1j * (points.imag % pores.size[1])

    def ours(spacing: float | None) -> np.ndarray:
        gradient = fs.stokes_flow(pores, spacing=spacing).sample(points.real, points.imag).gradient
        return (gradient[:, 1, 0] - gradient[:, 0, 1]).values

    def timed(job: Any, *arguments: Any) -> tuple[float, float]:
        begin, shear = time.perf_counter(), job(*arguments)
        return time.perf_counter() - begin, np.linalg.norm(shear - exact) / np.linalg.norm(exact)

    exact = ours(1 / 18)
    seconds, error = timed(ours, None)
    for order in ORDERS:
        their_seconds, their_error = timed(ngsolve_wall_shear, pores, order, points)
        if their_error <= error:
            break
    require(their_error < 3 * error, f"NGSolve's wall shear differs by {their_error:.1e}")
    details = (
        f"{seconds:.1f} s at {error:.1e}, against {their_seconds:.1f} s at {their_error:.1e} "
        f"with order {order}"
    )
    report(f"Stokes flow past {COMPARED} discs, against NGSolve", their_seconds / seconds, details)
