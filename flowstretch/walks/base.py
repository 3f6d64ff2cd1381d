"""What all walks share: `simulate` and `transport`, and the datasets that they return."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from flowstretch.common import arguments
from flowstretch.common.alerts import InsufficientData, ModelWarning, TailWarning, warn
from flowstretch.common.arrays import Array
from flowstretch.common.memory import require_memory
from flowstretch.common.metadata import labelled
from flowstretch.common.seeds import Seed, resolve_seed, stream
from flowstretch.common.text import console_text, html_table, short
from flowstretch.common.threads import run_chunks
from flowstretch.kernels.walk_history import LINEAR, PLAIN, SLOW, SQUARE
from flowstretch.kernels.walk_transport import CURSOR, Trips
from flowstretch.parameters.statistics import Statistics
from flowstretch.particles.transport import Stops
from flowstretch.tracing.trace import HISTORY, MATRICES

_MOST_STEPS = 1e14  # days of work
_CHUNK_SAMPLES = 2**16
_CHUNK_WALKERS = 2**12
EDDIES_PER_CORRELATION_LENGTH = 3  # roughly, in isotropic media; it only sets a warning
CACHE_PADDING = 16  # items around a thread's state, so that no two threads share a cache line
_PARAMETERS = (
    "speeds", "alpha", "beta", "step", "speed_scale", "shear_scale", "speed_order", "shear_order",
    "tortuosity", "pieces", "piece_length", "length_units", "time_units",
)  # fmt: skip


def step_length(statistics: Statistics) -> float:
    """Return λ_c, or in a record that is too short for it, the most that its integral reached."""
    arguments.instance("statistics", statistics, Statistics, "make them with estimate")
    return float(statistics.dataset["correlation_integral"])


def write_deformation(result: Array, speed: Array, first_speed: Array, integral: Array) -> None:
    """Write the paper's closed form, F′ = [[V/V₀, V·V₀·I], [0, V₀/V]], into `result`."""
    result[..., 0, 0], result[..., 0, 1] = speed / first_speed, speed * first_speed * integral
    result[..., 1, 0], result[..., 1, 1] = 0.0, first_speed / speed


def new_history(results: dict[str, Array]) -> Array:
    """Allocate the kernels' four integrals for ∫F′ᵀF′ dt; empty unless `results` wants that."""
    return np.zeros((*results[HISTORY].shape[:2], 4) if HISTORY in results else (0, 0, 4))


def write_history(results: dict[str, Array], history: Array, first_speed: Array) -> None:
    """Write ∫F′ᵀF′ dt into `results` from the kernels' four integrals, if it is wanted."""
    if (result := results.get(HISTORY)) is not None:
        result[..., 0, 0] = history[..., PLAIN] / first_speed**2
        result[..., 0, 1] = result[..., 1, 0] = history[..., LINEAR]
        result[..., 1, 1] = (history[..., SQUARE] + history[..., SLOW]) * first_speed**2


def padded_cursor(fields: np.dtype[Any]) -> Array:
    """Allocate a kernel's state, with padding that keeps other threads off its cache line."""
    return np.zeros(2 * CACHE_PADDING + 1, fields)[CACHE_PADDING:]


def _keys(seed: int, walkers: int) -> Array:
    return stream(seed, "walkers").integers(2**64, size=walkers, dtype=np.uint64)


def _require_few_steps(steps: float) -> None:
    if steps > _MOST_STEPS:
        raise ValueError(f"these times and walkers would take {steps:.0e} steps; ask for less")


class Walk(ABC):
    """A random model of speed and shear along a streamline."""

    _variables: tuple[str, ...] = ("speed", "distance", "F")
    _dimensions = 2
    _attrs: dict[str, Any]
    _step_time: float  # the mean time that a step takes
    _step_gain: float  # its mean progress along the mean flow; NaN if that is unknown
    _supported_time: float
    _beyond_support = (
        "stretching depends on speeds slower than any that was measured, and the walk has no "
        "confirmed power-law tail for them"
    )
    _doubt = ""  # why the model does not suit the flow that it was made from

    @abstractmethod
    def _run(self, keys: Array, times: Array, results: dict[str, Array]) -> Iterator[None]:
        """Fill `results` for the walkers with these keys. `times` ascends."""

    @abstractmethod
    def _travel(self, trips: Trips) -> Iterator[None]:
        """Fill in the positions and the arrivals of these walkers."""

    def transport(
        self,
        *,
        times: ArrayLike | None = None,
        planes: ArrayLike | None = None,
        walkers: int,
        seed: Seed = None,
        threads: int | None = None,
    ) -> xr.Dataset:
        """Move walkers along the mean flow, as flux-weighted particles without diffusion.

        Parameters
        ----------
        times : float or (m,) array, optional
            When to give the positions, from 0 up.
        planes : float or (k,) array, optional
            Distances along the mean flow, from the start, at which first arrivals are recorded.
        walkers : int
            How many to simulate. With the same seed, they are the walkers of `simulate`.
        seed : int, optional
            Seeds the walkers. The seed used is in the result's `attrs`.
        threads : int, optional
            By default, FLOWSTRETCH_THREADS or the number of cores. Results do not depend on it.

        Returns
        -------
        Dataset
            `x`, the displacement along the mean flow, on (particle, time), and `arrival_time` on
            (particle, plane). `breakthrough` and `dispersion` take it.

        Examples
        --------
        >>> from scipy import stats
        >>> walk = fs.LevyWalk(stats.gamma(5, scale=0.25))
        >>> walkers = walk.transport(planes=[10, 40], walkers=20_000, seed=1)
        >>> print(fs.breakthrough(walkers)["mean_arrival_time"].values.round())
        [10. 40.]
        """
        stops, walkers = Stops.checked(times, planes), arguments.count("walkers", walkers)
        if times is None and planes is None:
            raise TypeError("give `times` or `planes`, or both")
        if stops.planes.min(initial=0) < 0:
            raise ValueError(
                f"walkers start at 0, so planes must not be negative, as {stops.planes.min():g} is"
            )
        if not self._step_gain > 0:
            raise InsufficientData(
                "the walk does not know its progress along a mean flow: its flow has none, or its "
                "lines had no positions, or an earlier release saved it. Make it from a flow"
            )
        stops.require_memory_for(walkers)
        steps = max(
            stops.times.max(initial=0) / self._step_time,
            stops.planes.max(initial=0) / self._step_gain,
        )
        _require_few_steps(walkers * steps)
        keys, ascending = _keys(seed := resolve_seed(seed), walkers), stops.ascending()
        x, arrivals = (np.empty((walkers, len(each))) for each in ascending)

        def work(chunk: slice) -> Iterator[None]:
            cursor = padded_cursor(CURSOR)
            return self._travel(Trips(keys[chunk], *ascending, x[chunk], arrivals[chunk], cursor))

        run_chunks(
            work, walkers, smallest=16, largest=_CHUNK_WALKERS, threads=threads, label="walking"
        )
        variables = {"x": (("particle", "time"), x), "status": ("particle", np.full(walkers, "ok"))}
        return stops.dataset(variables, arrivals, self._attrs | {"seed": seed})

    def simulate(
        self,
        times: ArrayLike,
        *,
        walkers: int,
        seed: Seed = None,
        mixing: bool = False,
        threads: int | None = None,
    ) -> xr.Dataset:
        """Simulate walkers, as lines with flux-weighted starts.

        Parameters
        ----------
        times : float or (m,) array
            When to sample, from 0 up. Memory does not grow with the steps between them.
        walkers : int
            How many to simulate. More walkers with the same seed extend the same ensemble.
        seed : int, optional
            Seeds the walkers. The seed used is in the result's `attrs`.
        mixing : bool
            Whether to add `cauchy_green_integral`, ∫F′ᵀF′ dt, for `mixing_curves`.
        threads : int, optional
            By default, FLOWSTRETCH_THREADS or the number of cores. Results do not depend on it.

        Returns
        -------
        Dataset
            On (line, time), with `speed`, `distance` and `F` (F′), like one from `trace`. The Lévy
            walk adds `r`.

        Examples
        --------
        >>> from scipy import stats
        >>> walk = fs.LevyWalk(stats.gamma(2.5))
        >>> walkers = walk.simulate([1, 10, 100], walkers=500, seed=1)
        >>> walkers["F"].shape
        (500, 3, 2, 2)
        """
        clock, walkers = arguments.forward_times(times), arguments.count("walkers", walkers)
        result = self._simulate(
            clock, walkers, resolve_seed(seed), threads, arguments.flag("mixing", mixing)
        )
        if clock.max() > self._supported_time:
            warn(f"beyond t = {self._supported_time:.3g}, {self._beyond_support}", TailWarning)
        if self._doubt:
            warn(self._doubt, ModelWarning)
        return result

    def _simulate(
        self,
        clock: Array,
        walkers: int,
        seed: int,
        threads: int | None = None,
        mixing: bool = False,
    ) -> xr.Dataset:
        if mixing and self._dimensions == 3:
            raise TypeError("mixing is for 2D flows only, and this walk is 3D")
        shape, matrix = (walkers, len(clock)), (self._dimensions, self._dimensions)
        names = (*self._variables, HISTORY) if mixing else self._variables
        require_memory(
            8.0 * walkers * len(clock) * (len(names) + self._dimensions**2 - 1 + 3 * mixing),
            f"{walkers:,} walkers at {len(clock):,} times",
            "simulate fewer at a time, or ask for fewer times",
        )
        _require_few_steps(walkers * clock.max() / self._step_time)
        results = {name: np.empty(shape + matrix * (name in MATRICES)) for name in names}
        keys, ascending = _keys(seed, walkers), np.sort(clock)

        def work(chunk: slice) -> Iterator[None]:
            return self._run(keys[chunk], ascending, {n: r[chunk] for n, r in results.items()})

        largest = _CHUNK_SAMPLES // len(clock)
        run_chunks(work, walkers, smallest=16, largest=largest, threads=threads, label="walking")
        dims = "line", "time", "i", "j"
        data = xr.Dataset(
            {name: (dims[: values.ndim], values) for name, values in results.items()},
            {"time": ascending},
        )
        if (clock != ascending).any():
            data = data.isel(time=np.searchsorted(ascending, clock))
        data["F"].attrs["frame"] = "streamline"
        return labelled(data, "walks", self._attrs | {"seed": seed})

    __str__ = console_text

    def _repr_html_(self) -> str:
        own = (name for name in self._attrs if name in _PARAMETERS)
        return html_table(type(self).__name__, ((name, short(self._attrs[name])) for name in own))
