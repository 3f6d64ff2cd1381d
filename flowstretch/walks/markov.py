"""A walk in which speed and shear keep their measured memory, as Gaussian autoregressions."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr
from scipy import linalg

from flowstretch.common.alerts import InsufficientData
from flowstretch.common.arrays import Array
from flowstretch.common.dimensions import require_two_dimensions
from flowstretch.common.metadata import inherited
from flowstretch.kernels import markov_steps
from flowstretch.kernels.markov_steps import BLOCK, Process
from flowstretch.kernels.packs import aligned_zeros
from flowstretch.kernels.random import QUANTILES
from flowstretch.kernels.walk_transport import Trips, of_markov_walk
from flowstretch.parameters.assumptions import Assumption
from flowstretch.parameters.correlation import integral_scale
from flowstretch.parameters.speeds import SCORES, rms_shear_at
from flowstretch.parameters.statistics import Statistics
from flowstretch.walks.base import (
    CACHE_PADDING,
    EDDIES_PER_CORRELATION_LENGTH,
    Walk,
    new_history,
    padded_cursor,
    step_length,
    write_deformation,
    write_history,
)
from flowstretch.walks.speed_tables import measured_log_speed, measured_table, supported_time

_SPECTRAL_FLOOR = 1e-4  # of the peak
_PADDING = 8

_ROWS_PER_SCORE = 64
_STEPS_PER_SPEED_SCALE = 6  # at least, where the record is that fine
_STEPS_PER_SHEAR_SCALE = 3
_HIGHEST_ORDER = 96
_BLOCKS_PER_SLICE = 2**16


def _positive_definite(correlation: Array) -> Array:
    """Remove the negative power that noise and truncation leave in a measured correlation."""
    lags = np.arange(len(correlation))
    frequencies = np.pi * (np.arange(_PADDING * len(lags)) + 0.5) / (_PADDING * len(lags))
    cosines = np.cos(np.outer(frequencies, lags))
    power = cosines @ (np.where(lags, 2, 1) * correlation)
    repaired = np.maximum(power, _SPECTRAL_FLOOR * power.max()) @ cosines
    return repaired / repaired[0]


def autoregression(correlation: Array) -> Process:
    """Solve the Yule–Walker equations for the process with this correlation.

    Of all such processes, it has the most entropy beyond the given lags.
    """
    correlation = _positive_definite(correlation)
    order, covariance = len(correlation) - 1, linalg.toeplitz(correlation[:-1])
    weights = linalg.solve(covariance, correlation[1:], assume_a="pos")
    noise = np.sqrt(1 - weights @ correlation[1:])
    # Column n is value n, as a combination of the past values and the block's noise.
    values = np.eye(order + BLOCK)
    for n in range(order, order + BLOCK):
        values[:, n] = noise * values[:, n] + values[:, n - order : n] @ weights[::-1]
    start = linalg.cholesky(covariance, lower=True)
    advance = aligned_zeros(order + BLOCK, BLOCK)
    advance[:] = values[:, order:]
    return Process(np.ascontiguousarray(start), advance)


def _processes(data: xr.Dataset) -> tuple[markov_steps.Process, markov_steps.Process, float]:
    """The speed's and the shear's autoregression, each to the end of its window, and their step."""
    spacing = float(data["lag"][1])
    correlations = [
        np.nan_to_num(data[f"{name}_correlation"].values) for name in ("speed", "shear")
    ]
    scales = [integral_scale(correlation[None], spacing) for correlation in correlations]
    longest = min(
        scales[0].replicates[0] / _STEPS_PER_SPEED_SCALE,
        scales[1].replicates[0] / _STEPS_PER_SHEAR_SCALE,
    )
    stride = max(1, math.floor(longest / spacing), math.ceil(scales[0].window / _HIGHEST_ORDER))
    speed, shear = (
        autoregression(
            np.append(
                1, correlation[stride : max(scale.window, stride) + 1 : stride][:_HIGHEST_ORDER]
            )
        )
        for correlation, scale in zip(correlations, scales, strict=True)
    )
    return speed, shear, stride * spacing


def _rms_shear(data: xr.Dataset, log_speed: Array) -> Array:
    """Return the rms shear at each ln V: as measured, and by its law below the trusted speeds."""
    known = (data["speed"].values >= float(data["slowest_speed"])) & (data["rms_shear"].values > 0)
    if not known.any():
        raise InsufficientData("the Markov walk needs shear, and the flow has none")
    knots, rms = np.log(data["speed"].values[known]), data["rms_shear"].values[known]
    return rms_shear_at(log_speed, knots, rms, float(data["shear_exponent"]))


def _lines(values: Array) -> Array:
    """The intercept and slope of the line from each value to the next, against their index."""
    slopes = np.diff(values)
    return np.column_stack([values[:-1] - slopes * np.arange(len(slopes)), slopes])


def _new_series(process: Process) -> Array:
    return np.zeros(len(process.advance) + 2 * CACHE_PADDING)[CACHE_PADDING:-CACHE_PADDING]


def markov_doubt(assumptions: Mapping[str, Assumption]) -> str:
    """Why the walk is not to be trusted in a flow; empty if its statistics give no cause."""
    premise = assumptions.get("gaussian_shear")  # statistics before format 4 lack it
    if premise is None or premise.holds is not False:
        return ""
    return (
        "the Markov walk is not to be trusted in this flow, whose shear is not the independent "
        f"Gaussian noise that it assumes: {premise.evidence}. Use the segment walk"
    )


class MarkovWalk(Walk):
    """Speed and shear as correlated processes in distance. Make one with `from_statistics`.

    The speed's normal score, and the shear over its rms at that speed, are independent Gaussian
    autoregressions with the measured correlations. Nothing is fitted to elongation.
    """

    def __init__(self, statistics: Statistics) -> None:
        length, data = step_length(statistics), statistics.dataset
        require_two_dimensions(data, "the Markov walk")
        speed, shear, step = _processes(data)
        scores = np.arange(SCORES[0], SCORES[-1], 1 / _ROWS_PER_SCORE)
        log_speed = measured_log_speed(statistics, scores)
        slowness = np.exp(-log_speed)
        by_score = np.hstack([_lines(slowness), _lines(_rms_shear(data, log_speed) * slowness**3)])
        self._model = markov_steps.Model(
            speed, shear, QUANTILES, by_score, float(scores[0]), float(_ROWS_PER_SCORE), step
        )
        table = measured_table(statistics)
        self._step_time = step * table.mean_of(1 / table.speeds)
        self._step_gain = step / statistics.tortuosity.value
        self._doubt = markov_doubt(statistics.assumptions)
        alpha = 3 - np.nan_to_num(statistics.shear_exponent.value)
        self._supported_time = supported_time(table, length, alpha)
        self._attrs = inherited(data.attrs) | {
            "walk": "markov",
            "step": step,
            "tortuosity": statistics.tortuosity.value,
            "beta": statistics.beta.value,
            "eddy_size": length / EDDIES_PER_CORRELATION_LENGTH,
            "speed_order": len(speed.start),
            "shear_order": len(shear.start),
        }

    @classmethod
    def from_statistics(cls, statistics: Statistics) -> "MarkovWalk":
        """Make the walk with the measured p_v, its fitted tail, rms shear and correlations.

        Parameters
        ----------
        statistics : Statistics
            From `estimate`.

        Returns
        -------
        MarkovWalk

        Examples
        --------
        >>> flow = fs.spectral_flow((256, 64), velocity_std=0.6, seed=1)
        >>> walk = fs.MarkovWalk.from_statistics(fs.estimate(flow, samples=20_000, seed=2))
        >>> walk.simulate([1, 10], walkers=500, seed=3)["speed"].shape
        (500, 2)
        """
        return cls(statistics)

    def _run(self, keys: Array, times: Array, results: dict[str, Array]) -> Iterator[None]:
        model, samples = self._model, np.empty((len(keys), len(times), 4))
        cursor, history = padded_cursor(markov_steps.CURSOR), new_history(results)
        scores, shears = _new_series(model.speed), _new_series(model.shear)
        while not markov_steps.walk(
            model, keys, times, cursor, scores, shears, samples, history, _BLOCKS_PER_SLICE
        ):
            yield
        results["speed"][:] = 1 / samples[..., markov_steps.CURRENT_SLOWNESS]
        results["distance"][:] = samples[..., markov_steps.DISTANCE]
        first_speed = 1 / samples[..., markov_steps.FIRST_SLOWNESS]
        write_deformation(
            results["F"], results["speed"], first_speed, samples[..., markov_steps.INTEGRAL]
        )
        write_history(results, history, first_speed)
        yield

    def _travel(self, trips: Trips) -> Iterator[None]:
        scores = _new_series(self._model.speed)
        while not of_markov_walk(self._model, scores, self._step_gain, trips, _BLOCKS_PER_SLICE):
            yield

    def __repr__(self) -> str:
        orders = f"{self._attrs['speed_order']} and {self._attrs['shear_order']}"
        return (
            f"<MarkovWalk: step {self._attrs['step']:.4g}; speed and shear remember {orders} steps>"
        )
