"""Writes a file whole or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

DRAFTS = ".*.part"


@contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """Yield a temporary path beside the target, which replaces the target once it is written."""
    draft = target.with_name(DRAFTS.replace("*", uuid.uuid4().hex))
    try:
        yield draft
        with draft.open("r+b") as written:
            os.fsync(written.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
