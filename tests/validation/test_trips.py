"""The arrival times in a report, which come from the tracer, against those of particles."""

import numpy as np
import pytest

import flowstretch as fs
from flowstretch.particles.transport import Stops
from flowstretch.validation.transit import trace_trips

FLOWS = {
    "oblique, with eddies": lambda: fs.spectral_flow(48, velocity_std=0.7, mean=(-1, 0.6), seed=1),
    "cells": lambda: fs.darcy_flow(np.exp(np.random.default_rng(1).normal(size=(12, 60)))),
}


@pytest.mark.parametrize("name", FLOWS)
def test_trips_are_those_of_particles(name):
    flow, planes, times = FLOWS[name](), np.array([0.7, 5.0, 21.0]), np.array([0.5, 4.0])
    axis = np.array([np.cos(flow.axis), np.sin(flow.axis)])
    starts = [2, 6] + np.linspace(-5, 5, 200)[:, None] * [-axis[1], axis[0]]
    origin = starts[0] @ axis
    particles = fs.transport(flow, starts, times=times, planes=origin + planes)
    trips = trace_trips(flow, starts, Stops(times, planes))
    wanted = particles["arrival_time"].values
    assert np.mean(np.isnan(trips.arrivals) != np.isnan(wanted)) < 0.01
    # A line that grazes a plane or a saddle magnifies any error.
    assert np.nanquantile(abs(trips.arrivals / wanted - 1), 0.95) < 3e-3
    gains = particles["x"] * axis[0] + particles["y"] * axis[1] - origin
    assert np.quantile(abs(trips.positions - gains), 0.95) < 3e-3
