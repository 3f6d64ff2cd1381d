"""Our error and warning classes, and a `warn` that points at the user's own line."""

import inspect
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple, TypeVar

Result = TypeVar("Result")

_PACKAGE = str(Path(__file__).parents[1]) + os.sep
_collector: ContextVar[list[str] | None] = ContextVar("collector", default=None)


class InsufficientData(ValueError):
    """There is nothing to estimate or average from."""


class Missing(NamedTuple):
    """A placeholder for a result that the data could not give, with the reason."""

    reason: str


def unless_insufficient(step: Callable[[], Result], subject: str) -> Result | Missing:
    """Return the result of `step`, or a `Missing` if it raises `InsufficientData`."""
    try:
        return step()
    except InsufficientData as error:
        return Missing(f"{subject}: {error}.")


class FlowstretchWarning(UserWarning):
    """Base class of every warning that flowstretch gives."""


class ResolutionWarning(FlowstretchWarning):
    """A grid, a box or a sampling interval is too coarse or too small."""


class DataWarning(FlowstretchWarning):
    """Input data is doubtful, for example far from divergence-free."""


class WrapWarning(FlowstretchWarning):
    """Lines went around a periodic box, after which they stretch linearly."""


class TracingWarning(FlowstretchWarning):
    """Some lines could not be traced, or some lines or solute were left out of an average."""


class ShortRecordWarning(FlowstretchWarning):
    """The record is too short for an estimate or its interval."""


class TailWarning(FlowstretchWarning):
    """The low-speed tail is no power law, or cannot support the result asked for."""


class StrandWarning(TailWarning):
    """Sampled lines miss the strands behind saddles, or the shear between beds."""


class ModelWarning(FlowstretchWarning):
    """A walk's premise does not hold in the flow that it was made from."""


class MixingWarning(FlowstretchWarning):
    """Lamellae merge, a blob bends, or either meets a wall, so their theory gives no number."""


class StudyWarning(FlowstretchWarning):
    """Some realizations of a study failed, are missing or damaged, or gave warnings."""


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Collect this thread's flowstretch warnings in a list, instead of giving them.

    `warnings.catch_warnings` would also take those of other threads.
    """
    messages: list[str] = []
    token = _collector.set(messages)
    try:
        yield messages
    finally:
        _collector.reset(token)


def warn(message: str, category: type[FlowstretchWarning]) -> None:
    """Warn at the first caller outside the package."""
    if (collected := _collector.get()) is not None:
        collected.append(f"{category.__name__}: {message}")
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
