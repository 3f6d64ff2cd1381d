"""Progress bars: shown in a terminal or notebook for work that lasts, silent in a pipe."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_bars_hidden: ContextVar[bool] = ContextVar("bars_hidden", default=False)


class _SilentBar:
    def update(self, amount: float = 1) -> None: ...

    def set_description(self, text: str) -> None: ...


class _StepBar:
    def __init__(self, bar: Any, share: float) -> None:
        self._bar, self._share = bar, share

    def update(self, amount: float = 1) -> None:
        # tqdm complains if rounding takes it past its total.
        self._bar.update(self._share * amount * (1 - 1e-9))

    def set_description(self, text: str) -> None:
        self._bar.set_description(text)


def share_of(bar: Any, share: float) -> Any:
    """Return a bar for one step of a job: advancing it by 1 advances `bar` by `share`."""
    return _StepBar(bar, share)


@contextmanager
def without_bars() -> Iterator[None]:
    token = _bars_hidden.set(True)
    try:
        yield
    finally:
        _bars_hidden.reset(token)


@contextmanager
def progress_bar(
    label: str | None, total: float, *, delay: float = 1.0, counts: bool = False
) -> Iterator[Any]:
    """Yield a bar with `update` and `set_description`. Of nested bars, the outermost is drawn."""
    if label is None or not total or _bars_hidden.get():
        yield _SilentBar()
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # tqdm's advice to install notebook widgets
        from tqdm.auto import tqdm

    done = "{n_fmt}/{total_fmt}, " if counts else ""
    layout = "{l_bar}{bar}| " + done + "{elapsed}, {remaining} left"
    settings: dict[str, Any] = {
        "leave": False,
        "disable": None,
        "bar_format": layout,
        "smoothing": 0,
    }
    with without_bars(), tqdm(desc=label, total=total, delay=delay, **settings) as bar:
        yield bar


def counted(label: str, total: int) -> Iterator[int]:
    """Iterate over `range(total)`, and show a progress bar."""
    with progress_bar(label, total) as bar:
        for index in range(total):
            yield index
            bar.update()
