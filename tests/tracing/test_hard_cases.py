import multiprocessing
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
import xarray as xr
from scipy import ndimage
from support import gridded, relative_error
from tqdm import TMonitor

import flowstretch as fs

TIMES = np.linspace(0, 30, 16)


def test_bad_starts_get_a_status_and_spoil_nothing():
    cells, good = fs.cellular_flow(), (0.7, 1.1)
    starts = [good, (0, 0), (np.pi / 2, np.pi / 2), (1, 0), (np.pi, 1), (np.nan, 1), (np.inf, 0)]
    with pytest.warns(fs.TracingWarning, match="2 of 7"):
        lines = fs.trace(cells, starts, times=[1, 100])
    assert list(lines.status) == ["ok", *["stagnant"] * 4, "failed", "failed"]
    assert lines.F[1:, -1].isnull().all()
    xr.testing.assert_identical(lines.isel(line=[0]), fs.trace(cells, good, times=[1, 100]))


def test_lines_end_exactly_where_the_data_ends():
    nodes = np.linspace(0, 10, 41)
    data = gridded(fs.Flow.from_modes([], [], [], (2, 0)), nodes, nodes)
    flow = fs.Flow.from_velocity(data.where((data.x != 6) | (data.y < 5)))
    lines = fs.trace(flow, [[0, 2], [0, 8], [-1, 2], [6, 8]], times=np.arange(0.001, 6, 0.01))
    assert list(lines.status) == ["left_domain", "masked"] * 2
    assert list(lines.orbit) == ["open", "open", "unknown", "unknown"]
    np.testing.assert_allclose(lines.x.max("time"), [9.982, 5.742, np.nan, np.nan])


def test_a_zero_flow():
    still = fs.Flow.from_modes([], [], [])
    assert fs.trace(still, [1, 1], distances=1).status.item() == "stagnant"
    with pytest.raises(ValueError, match="zero everywhere"):
        fs.validate(still)


def test_a_line_that_needs_too_many_steps_fails_by_name():
    with pytest.warns(fs.TracingWarning, match="max_steps=100"):
        lines = fs.trace(fs.cellular_flow(), [1, 1], times=[1, 1e9], max_steps=100)
    assert lines.x.notnull().values.tolist() == [[True, False]]


def test_closed_lines_are_those_in_islands_of_psi():
    flow = fs.spectral_flow((128, 32), velocity_std=0.8, seed=3)
    starts = fs.inject(flow, 60, weighting="uniform", bounds=(30, 34, 10, 20), seed=0)
    lines = fs.trace(flow, starts, distances=[-60, 60])
    x, y = np.arange(0, 64, 0.04), np.arange(0, 32, 0.04)
    psi = gridded(flow, x, y).psi.values
    for start, level, orbit in zip(starts, lines.psi.values, lines.orbit.values, strict=True):
        # The contour is a band of cells that ψ − level changes sign in.
        above = psi > level
        labels, _ = ndimage.label(
            above ^ ndimage.binary_erosion(above, border_value=1), np.ones((3, 3))
        )
        column, row = np.round(start / 0.04).astype(int)
        own = labels[row - 1 : row + 2, column - 1 : column + 2].max()
        assert orbit == ("open" if own in labels[:, [0, -1]] else "closed")
    assert set(lines.orbit.values) == {"open", "closed"}


def test_wrapping_is_warned_of(flow, starts):
    with pytest.warns(fs.WrapWarning, match="256"):
        assert fs.trace(flow, starts, times=300).x.max() > 256


def test_same_bits_alone_in_a_batch_and_on_any_threads(flow, starts):
    together = fs.trace(flow, starts, times=TIMES, threads=2)
    xr.testing.assert_identical(together, fs.trace(flow, starts, times=TIMES, threads=1))
    with ThreadPoolExecutor(4) as pool:
        alone = list(pool.map(partial(fs.trace, flow, times=TIMES), starts))
    xr.testing.assert_identical(together, xr.concat(alone, "line"))


@pytest.mark.skipif(sys.platform != "linux", reason="forking is safe on Linux only")
def test_same_bits_in_a_forked_pool(flow, starts):
    together = fs.trace(flow, starts, times=TIMES)
    with multiprocessing.get_context("fork").Pool(2) as pool:
        parts = pool.map_async(partial(fs.trace, flow, times=TIMES), np.split(starts, 2)).get(120)
    xr.testing.assert_identical(together, xr.concat(parts, "line"))


@pytest.mark.parametrize("frame", ["streamline", "cartesian"])
def test_units_do_not_matter(flow, starts, frame):
    micro = fs.spectral_flow(
        (256e-6, 64e-6), velocity_std=0.4e-9, mean=(1e-9, 0), length_scale=1e-6, seed=1
    )
    small = fs.trace(micro, starts * 1e-6, times=TIMES * 1e3, frame=frame)
    lines = fs.trace(flow, starts, times=TIMES, frame=frame)
    assert relative_error(small.F.values, lines.F.values).max() < 1e-7


@pytest.mark.parametrize(
    "endless",
    [
        lambda: fs.trace(fs.cellular_flow(), [1, 1], times=1e12, max_steps=10**15),
        lambda: fs.LevyWalk([1.0]).simulate(1e13, walkers=2),
        lambda: fs.stokes_flow(fs.Pores.from_discs([(2, 2)], 1, 40), spacing=0.05),
    ],
    ids=["tracer", "walk", "Stokes flow"],
)
def test_ctrl_c_stops_the_work(endless, request):
    # A job started in the background ignores the signal, and the work would then never end.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))
    before = set(threading.enumerate())
    timer = threading.Timer(0.5, signal.raise_signal, [signal.SIGINT])
    request.addfinalizer(timer.cancel)
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        endless()
    for thread in set(threading.enumerate()) - before:
        if not isinstance(thread, TMonitor):  # the first progress bar starts one, which stays
            thread.join(120)
            assert not thread.is_alive()


def test_fewer_variables(flow, starts):
    lines = fs.trace(flow, starts, times=TIMES, variables=["F"])
    assert "x" not in lines
    xr.testing.assert_identical(lines.F, fs.trace(flow, starts, times=TIMES).F)


@pytest.mark.parametrize(
    ("settings", "error", "words"),
    [
        ({"times": None}, TypeError, "`times` or `distances`"),
        ({"distances": 1}, TypeError, "not both"),
        ({"times": []}, ValueError, "times must be a non-empty"),
        ({"times": [np.inf]}, ValueError, "times must be finite"),
        ({"starts": np.zeros((2, 3))}, ValueError, r"shape \(n, 2\)"),
        ({"frame": "polar"}, ValueError, "'cartesian'"),
        ({"tolerance": 0}, ValueError, "tolerance must be between"),
        ({"variables": ["G"]}, ValueError, "variables"),
        ({"flow": None}, TypeError, "flow must be a Flow"),
        ({"starts": np.zeros((10**6, 2)), "times": np.arange(10**6)}, MemoryError, "80,000.2 GB"),
    ],
)
def test_bad_arguments(flow, settings, error, words):
    with pytest.raises(error, match=words):
        fs.trace(**{"flow": flow, "starts": [1, 1], "times": 1} | settings)
