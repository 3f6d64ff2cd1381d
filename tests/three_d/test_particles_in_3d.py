"""Particles in 3D flows, against exact solutions and what conservation demands."""

import numpy as np
import pytest
from scipy import stats
from support import SIGMAS, assert_mean

import flowstretch as fs


def assert_covers(curves, name, exact):
    half = (curves[f"{name}_high"] - curves[f"{name}_low"]) / 2
    assert (abs(curves[name] - exact) < SIGMAS / 2 * half).all(), (name, curves[name].values)


@pytest.fixture(scope="module", params=["smooth", "cells"])
def permeameter(request):
    if request.param == "smooth":
        medium = fs.random_conductivity((8, 8, 8), log_variance=1, seed=1)
        return fs.darcy_flow(medium[:16, :16], mean=(-2, 0, 0))
    values = np.where(np.random.default_rng(1).random((3, 4, 8)) < 0.4, 30, 1)
    return fs.darcy_flow(values, mean=(-2, 0, 0), subdivision=2)


@pytest.mark.slow
def test_a_plume_in_an_oblique_uniform_flow():
    flow = fs.darcy_flow(np.ones((8, 8, 8)), mean=(1, 2, -2), periodic=True)
    solute = {"diffusivity": 0.02, "dispersivity": (0.3, 0.04), "seed": 1}
    particles = fs.transport(flow, np.zeros((20_000, 3)), times=[0.5, 2], planes=3, **solute)
    spread = fs.dispersion(particles)
    assert_covers(spread, "longitudinal_mean", 3 * spread.time)
    assert_covers(spread, "longitudinal_dispersion", 0.92)
    for way in ("transverse", "horizontal", "vertical"):
        assert_covers(spread, f"{way}_dispersion", 0.14)
    shape = 3**2 / (2 * 0.92)
    arrivals = stats.invgauss(1 / shape, scale=shape)
    curves = fs.breakthrough(particles).isel(plane=0)
    assert_covers(curves, "mean_arrival_time", 1)
    assert_covers(curves, "arrival_variance", arrivals.var())
    assert_covers(curves, "arrival_quantiles", arrivals.ppf(curves["quantile"]))


def test_without_noise_particles_follow_the_lines(permeameter):
    starts = fs.inject(permeameter, 100, bounds=(7, 7, *permeameter.bounds[2:]), seed=1)
    outlet = -permeameter.bounds[0]
    particles = fs.transport(permeameter, starts, times=[0.1, 0.3], planes=[-5, outlet])
    lines = fs.trace(permeameter, starts, times=[0.1, 0.3, 1e9], variables=["y", "z"])
    for name in "yz":
        np.testing.assert_allclose(particles[name], lines[name][:, :2], atol=1e-4)
    np.testing.assert_allclose(particles.arrival_time[:, 1], lines.exit_time, rtol=1e-3)
    there = [fs.trace(permeameter, starts[0], times=particles.arrival_time[0, 0].item()).x.item()]
    assert there == pytest.approx([5], abs=1e-5)


@pytest.mark.parametrize(
    "solute", [{}, {"diffusivity": 0.2}, {"dispersivity": (0.3, 0.1)}], ids=["none", "D", "α"]
)
def test_the_mean_residence_time_is_the_volume_over_the_flux(permeameter, solute):
    inlet, length = permeameter.bounds[1], np.diff(permeameter.bounds)[0]
    starts = fs.inject(permeameter, 2000, bounds=(inlet, inlet, *permeameter.bounds[2:]), seed=2)
    particles = fs.transport(permeameter, starts, seed=3, **solute)
    assert set(particles.status.values) == {"left_domain"}
    assert_mean(particles.exit_time.values, length / 2)


@pytest.mark.parametrize("covariance", ["gaussian", "exponential"])
def test_an_even_concentration_stays_even(covariance):
    spacing = 0.33 if covariance == "gaussian" else 1
    medium = fs.random_conductivity(
        (8, 8, 8), log_variance=2, covariance=covariance, spacing=spacing, seed=4
    )
    flow = fs.darcy_flow(medium, subdivision=None if covariance == "gaussian" else 1)
    starts = fs.inject(flow, 3000, weighting="uniform", seed=5)
    ends = fs.transport(flow, starts, times=1, dispersivity=(0.5, 0.3), seed=6).isel(time=0)
    before, after = flow.sample(*starts.T).speed, flow.sample(ends.x, ends.y, ends.z).speed
    assert_mean(np.log(after.values / before.values), 0)


def test_dispersion_along_the_lines_needs_none_across_them():
    values = np.exp(0.03 * np.random.default_rng(0).normal(size=(3, 4, 5)))
    flow = fs.darcy_flow(values, periodic=True, subdivision=2)
    starts = fs.inject(flow, 3000, weighting="uniform", seed=1)
    spread = fs.dispersion(fs.transport(flow, starts, times=2, dispersivity=(0.5, 0), seed=2))
    assert_covers(spread, "longitudinal_dispersivity", 0.5)


@pytest.mark.slow
def test_taylor_dispersion_between_beds_whose_dispersion_differs():
    flow = fs.darcy_flow(np.tile([[[1.0]], [[10.0]]], (1, 2, 2)), periodic=True)
    speed = flow.sample(0, 0, (np.arange(2000) + 0.5) / 1000)["u"].values
    excess = np.cumsum(speed - 1) / 1000
    excess -= np.average(excess, weights=1 / speed)
    starts = fs.inject(flow, 6000, weighting="uniform", seed=2)
    particles = fs.transport(flow, starts, times=[10, 24], dispersivity=(0.1, 0.1), seed=2)
    exact = 0.1 + np.mean(excess**2 / (0.1 * speed))
    assert_covers(fs.dispersion(particles).isel(time=1), "longitudinal_dispersion", exact)


@pytest.mark.slow
def test_taylor_dispersion_between_beds():
    # Two beds of thickness 1 at speeds of U ± Δ add Δ²/12D, in a periodic stack.
    flow = fs.darcy_flow(np.tile([[[1.0]], [[3.0]]], (1, 2, 2)), periodic=True, subdivision=6)
    starts = fs.inject(flow, 6000, weighting="uniform", seed=7)
    particles = fs.transport(flow, starts, times=[15, 40], diffusivity=0.02, seed=8)
    assert_covers(
        fs.dispersion(particles).isel(time=1), "longitudinal_dispersion", 0.02 + 0.25 / 0.24
    )
