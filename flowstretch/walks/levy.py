"""`LevyWalk`: the paper's walk, with independent steps of equal length."""

import math
from collections.abc import Generator, Iterator
from typing import Any

import numpy as np

from flowstretch.common import arguments
from flowstretch.common.alerts import InsufficientData
from flowstretch.common.arrays import Array
from flowstretch.common.dimensions import in_three_d, is_three_d
from flowstretch.common.metadata import inherited
from flowstretch.kernels import levy_steps
from flowstretch.kernels.random import line_table
from flowstretch.kernels.walk_transport import Trips, of_levy_walk
from flowstretch.parameters.statistics import Statistics
from flowstretch.theory.exponents import SPEED_POWERS
from flowstretch.walks.base import (
    EDDIES_PER_CORRELATION_LENGTH,
    Walk,
    new_history,
    step_length,
    write_deformation,
    write_history,
)
from flowstretch.walks.speed_tables import measured_table, speed_table, supported_time

_STEPS_PER_SLICE = 2**22


class LevyWalk(Walk):
    """Steps of equal length, each with an independent speed V and a shear of random sign.

    A step takes the time step/V and has the shear ±shear_scale·(V/speed_scale)^(3 − alpha), so it
    adds ±(speed_scale/V)^alpha to r. As in the paper, r and F′₁₂ count completed steps only.
    `distance` includes the part of the current step.

    Parameters
    ----------
    speeds : frozen SciPy distribution or (n,) array
        p_v itself, not rescaled, in length/time. Samples have no tail, so a walk on them warns at
        times for which it would need one.
    alpha : float
        α = 3 − α̂.
    step : float
        λ_c, the length of each step.
    speed_scale : float
        v_c, in length/time.
    shear_scale : float
        σ_c, in 1/time.
    tortuosity : float
        χ. A step gains step/χ along the mean flow, which only `transport` uses.

    Examples
    --------
    >>> from scipy import stats
    >>> walk = fs.LevyWalk(stats.gamma(4.5), alpha=2)
    >>> walkers = walk.simulate(np.geomspace(10, 1000, 9), walkers=2000, seed=1)
    >>> print(f"{fs.growth(walkers, of='geometric').exponent.value:.1f}")
    0.5
    """

    _variables: tuple[str, ...] = (*Walk._variables, "r")
    _speed_power = SPEED_POWERS[2]

    def __init__(
        self,
        speeds: Any,
        *,
        alpha: float = 2,
        step: float = 1,
        speed_scale: float = 1,
        shear_scale: float = 1,
        tortuosity: float = 1,
    ) -> None:
        self._attrs = {
            "walk": "levy",
            "alpha": arguments.number("alpha", alpha),
            "step": arguments.positive("step", step),
            "speed_scale": arguments.positive("speed_scale", speed_scale),
            "shear_scale": arguments.positive("shear_scale", shear_scale, or_zero=True),
            "tortuosity": arguments.between("tortuosity", tortuosity, 1, math.inf),
        }
        table = speed_table(speeds)
        self._attrs["speeds"], self._discrete = table.description, table.discrete
        with np.errstate(over="ignore"):
            jumps = (self.speed_scale / table.speeds) ** self.alpha
        if not np.isfinite(jumps).all():
            raise InsufficientData(f"(speed_scale/V)^alpha overflows at V = {table.speeds.min():g}")
        steps = np.column_stack([self.step / table.speeds, jumps])
        self._table = (
            np.stack([steps, 0 * steps], axis=-1) if table.discrete else line_table(steps)
        ).ravel()
        self._step_time = table.mean_of(steps[:, 0])
        self._step_gain = self.step / self._attrs["tortuosity"]
        speed_product = table.mean_of(table.speeds) * self.step / self._step_time
        self._integral_scale = self.shear_scale * self.step / self.speed_scale**self._speed_power
        self._attrs |= {
            "beta": table.beta,
            "eddy_size": self.step / EDDIES_PER_CORRELATION_LENGTH,
            "elongation_factor": speed_product * self._integral_scale,
        }
        self._supported_time = supported_time(table, self.step, self.alpha)

    @classmethod
    def from_statistics(cls, statistics: Statistics, *, step: float | None = None) -> "LevyWalk":
        """Make the walk with the measured p_v, its fitted tail, and the measured shear law.

        Parameters
        ----------
        statistics : Statistics
            From `estimate`.
        step : float, optional
            The length of each step. The default is the correlation length.

        Returns
        -------
        LevyWalk
            For a 3D flow it has two shears and a 3 × 3 F′, and α = 5/2 − α̂.

        Examples
        --------
        >>> flow = fs.spectral_flow((256, 64), velocity_std=0.6, seed=1)
        >>> statistics = fs.estimate(flow, samples=20_000, seed=2)
        >>> walk = fs.LevyWalk.from_statistics(statistics)
        >>> walk.step == statistics.correlation_length.value
        True
        """
        length = step_length(statistics)
        made: type[LevyWalk] = (
            in_three_d("walks.LevyWalk3D") if is_three_d(statistics.dataset) else cls
        )
        if why := statistics.not_measurable.get("shear_exponent"):
            raise InsufficientData(f"the Lévy walk needs a shear law, but {why}")
        walk = made(
            measured_table(statistics),
            alpha=made._speed_power - statistics.shear_exponent.value,
            step=length if step is None else step,
            speed_scale=statistics.speed_scale.value,
            shear_scale=statistics.shear_scale.value,
        )
        measured = {"beta": statistics.beta.value, "tortuosity": statistics.tortuosity.value}
        walk._attrs = inherited(statistics.dataset.attrs) | walk._attrs | measured
        walk._step_gain = walk.step / statistics.tortuosity.value
        return walk

    @property
    def alpha(self) -> float:
        """α = 3 − α̂, the exponent of the jumps ±(speed_scale/V)^α."""
        return self._attrs["alpha"]

    @property
    def step(self) -> float:
        """λ_c, the length of each step."""
        return self._attrs["step"]

    @property
    def speed_scale(self) -> float:
        """v_c, the speed at which the shear has the size `shear_scale`."""
        return self._attrs["speed_scale"]

    @property
    def shear_scale(self) -> float:
        """σ_c, the size of the shear at the speed `speed_scale`."""
        return self._attrs["shear_scale"]

    def _walked(
        self, table: Array, keys: Array, times: Array, results: dict[str, Array], history: Array
    ) -> Generator[None, None, tuple[Array, Array]]:
        """Fill in the speed and the distance, and return r and the first speed."""
        walkers = np.zeros(len(keys), levy_steps.WALKER)
        samples = np.empty((len(keys), len(times), 4))
        walkers["key"] = keys
        while not levy_steps.walk(
            table, self._discrete, times, walkers, samples, history, _STEPS_PER_SLICE
        ):
            yield
        results["speed"][:] = self.step / samples[..., levy_steps.CURRENT_TRANSIT]
        results["distance"][:] = self.step * samples[..., levy_steps.STEPS]
        return samples[..., levy_steps.POSITION], self.step / samples[..., levy_steps.FIRST_TRANSIT]

    def _run(self, keys: Array, times: Array, results: dict[str, Array]) -> Iterator[None]:
        history = new_history(results)
        position, first_speed = yield from self._walked(self._table, keys, times, results, history)
        results["r"][:], integral = position, self._integral_scale * position
        write_deformation(results["F"], results["speed"], first_speed, integral)
        units = np.append(self.step**2 * self._integral_scale ** np.arange(3), self.step**-2)
        write_history(results, history * units, first_speed)
        yield

    def _travel(self, trips: Trips) -> Iterator[None]:
        while not of_levy_walk(
            self._table, self._discrete, self._step_gain, trips, _STEPS_PER_SLICE
        ):
            yield

    def __repr__(self) -> str:
        names = "alpha", "step", "speed_scale", "shear_scale"
        parameters = ", ".join(f"{name}={self._attrs[name]:.4g}" for name in names)
        return f"<LevyWalk: speeds {self._attrs['speeds']}; {parameters}>"
