"""Calling other libraries: importing the optional ones, and muting those that print."""

import importlib
import importlib.util
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_STDOUT = 1
_lock = threading.Lock()


def _missing(extra: str, purpose: str, cause: object) -> ImportError:
    return ImportError(
        f"{purpose} needs the extra {extra!r}; install it from a clone of flowstretch with "
        f'pip install ".[{extra}]" ({cause})'
    )


def import_extra(module: str, extra: str, purpose: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise _missing(extra, purpose, error) from error


def require_extra(package: str, extra: str, purpose: str) -> None:
    """Check that a package is installed, where another process or library will import it."""
    if importlib.util.find_spec(package) is None:
        raise _missing(extra, purpose, f"there is no package {package!r}")


@contextmanager
def without_c_output() -> Iterator[None]:
    """Discard the standard output. This affects the whole process, so keep the block short."""
    with _lock, open(os.devnull, "w") as nowhere:
        if sys.stdout is not None:
            sys.stdout.flush()
        kept = os.dup(_STDOUT)
        try:
            os.dup2(nowhere.fileno(), _STDOUT)
            yield
        finally:
            os.dup2(kept, _STDOUT)
            os.close(kept)
