"""Conjugate gradients and BiCGStab, in threads and in place.

Each improves `solution` and its `residual`, and yields the residual's norm after each application
of the operator. The norm is scaled by `diagonal`. That makes it an energy, in which slow zones
count fairly.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.kernels.grids import vectors
from flowstretch.kernels.grids.thread_pool import ThreadPool

Action = Callable[[Array, Array], None]  # from its first argument into its second


class Iterate(NamedTuple):
    pool: ThreadPool
    solution: Array
    residual: Array
    diagonal: Array

    def product(self, first: Array, second: Array) -> np.float64:
        return np.float64(self.pool.total(first.shape, vectors.products, first, second))

    def scaled_product(self, first: Array, second: Array) -> np.float64:
        arguments = first, second, self.diagonal
        return np.float64(self.pool.total(first.shape, vectors.scaled_products, *arguments))

    def combine(self, own: float, result: Array, factor: float, other: Array) -> None:
        self.pool.over(result.shape, vectors.combine, own, result, factor, other)

    def step(self, length: float, direction: Array, change: Array) -> float:
        arguments = length, direction, change, self.solution, self.residual, self.diagonal
        return math.sqrt(self.pool.total(change.shape, vectors.take_step, *arguments))


def conjugate_gradients(at: Iterate, operator: Action, precondition: Action) -> Iterator[float]:
    direction, work = np.empty((2, *at.residual.shape))
    precondition(at.residual, direction)
    energy = at.product(at.residual, direction)
    while True:
        operator(direction, work)
        yield at.step(energy / at.product(direction, work), direction, work)
        precondition(at.residual, work)
        previous, energy = energy, at.product(at.residual, work)
        at.combine(energy / previous, direction, 1.0, work)


def bicgstab(at: Iterate, operator: Action, precondition: Action) -> Iterator[float]:
    shadow, direction = at.residual.copy(), at.residual.copy()
    trial, change, second_change = np.empty((3, *shadow.shape))
    overlap = at.scaled_product(shadow, at.residual)
    while True:
        precondition(direction, trial)
        operator(trial, change)
        length = overlap / at.scaled_product(shadow, change)
        yield at.step(length, trial, change)
        precondition(at.residual, trial)
        operator(trial, second_change)
        damping = at.scaled_product(second_change, at.residual)
        damping /= at.scaled_product(second_change, second_change)
        yield at.step(damping, trial, second_change)
        previous, overlap = overlap, at.scaled_product(shadow, at.residual)
        kept = overlap / previous * length / damping
        at.combine(kept, direction, -kept * damping, change)
        at.combine(1.0, direction, 1.0, at.residual)
