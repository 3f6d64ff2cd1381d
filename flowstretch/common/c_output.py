"""Keeps what a compiled library prints out of the standard output."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_STDOUT = 1
_lock = threading.Lock()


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
