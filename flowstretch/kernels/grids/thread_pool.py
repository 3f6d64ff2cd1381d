"""Threads that stay together for a solve, whose many kernel calls are too short for new ones.

Orders and reports go through queues. A thread that sleeps on one can take a millisecond to wake in
a virtual machine, so each first watches a counter for that long, without the GIL.
"""

from collections.abc import Callable
from queue import SimpleQueue
from threading import Thread
from typing import Any, Self

import numpy as np
from numba.core import types
from numba.extending import intrinsic

from flowstretch.common.arrays import Array
from flowstretch.common.threads import thread_count
from flowstretch.kernels.compiling import kernel

_SMALLEST_BAND = 12_000  # cells; handing over fewer takes longer than the work
_CELLS_PER_THREAD = 100_000  # a thread is not worth starting for fewer
_MOST_POLLS = 5_000_000  # of a counter before sleeping: a millisecond or two
_EXTRA_POLLS = 30_000  # time for the thread that gave an order to release the GIL


@intrinsic
def _read_afresh(typing: Any, counter: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(counter)(context, builder, values[0])
        return builder.load_atomic(array.data, "acquire", 8)

    return types.int64(counter), generate


@kernel
def _count_then_watch(own: Array, other: Array, lead: int, extra_polls: int) -> None:
    """Add one to `own`, and wait a little for `other` to be `lead` ahead of it."""
    own[0] += 1
    goal, left = own[0] + lead, _MOST_POLLS
    while left > 0:
        left -= 1
        if _read_afresh(other) >= goal:  # type: ignore[call-arg, unused-ignore]
            left = min(left, extra_polls)


class _Helper:
    def __init__(self, spare: Array) -> None:
        self.spare = spare
        self.orders, self.reports = SimpleQueue[Any](), SimpleQueue[BaseException | None]()
        self.given, self.done, self.awaited = np.zeros((3, 16), dtype=np.int64)  # a cache line each

    def serve(self) -> None:
        while (order := self.orders.get()) is not None:
            try:
                order[0](*order[1:])
            except BaseException as error:
                self.reports.put(error)
            else:
                self.reports.put(None)
            del order  # or its arrays would be held until the next one
            _count_then_watch(self.done, self.given, 1, _EXTRA_POLLS)

    def give(self, order: tuple[Any, ...] | None) -> None:
        self.orders.put(order)
        self.given[0] += 1

    def report(self) -> BaseException | None:
        _count_then_watch(self.awaited, self.done, 0, 0)
        return self.reports.get()


class ThreadPool:
    """Runs `kernel(rows, spare, *arguments)` on one band of rows in each thread.

    `spare` is the thread's own room for two rows. Use the pool in a `with` block.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        size = max(1, min(thread_count(None), int(np.prod(shape)) // _CELLS_PER_THREAD))
        self._spare, *others = np.empty((size, 2 * (max(shape) + 1)))
        self._helpers = [_Helper(spare) for spare in others]

    def __enter__(self) -> Self:
        for helper in self._helpers:
            Thread(target=helper.serve, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        for helper in self._helpers:
            helper.give(None)

    def run(self, work: Callable[..., None], rows: Array, width: int, *arguments: Any) -> None:
        helpers = self._helpers[: max(0, len(rows) * width // _SMALLEST_BAND - 1)]
        size = -(-len(rows) // (len(helpers) + 1))
        for band, helper in enumerate(helpers, 1):
            helper.give((work, rows[band * size : (band + 1) * size], helper.spare, *arguments))
        work(rows[:size], self._spare, *arguments)
        for error in [helper.report() for helper in helpers]:
            if error is not None:
                raise error

    def over(self, shape: tuple[int, ...], work: Callable[..., None], *arguments: Any) -> None:
        """Run a kernel on all the rows of a grid."""
        self.run(work, np.arange(shape[0]), shape[1], *arguments)

    def total(self, shape: tuple[int, ...], work: Callable[..., None], *arguments: Any) -> float:
        """Run a kernel whose last argument takes a sum for each row, and add up those sums."""
        sums = np.empty(shape[0])
        self.over(shape, work, *arguments, sums)
        return float(sums.sum())
