"""Writes a file whole or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

DRAFTS = ".*.part"


@contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """A path to write to, beside the target. It becomes the target once it is on the disk."""
    draft = target.with_name(DRAFTS.replace("*", uuid.uuid4().hex))
    try:
        yield draft
        with draft.open("r+b") as written:
            os.fsync(written.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
