"""Imports the optional dependencies, with an error that says how to get them."""

import importlib
from typing import Any


def import_extra(module: str, extra: str, purpose: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs the extra {extra!r}; install it from a clone of flowstretch with "
            f'pip install ".[{extra}]" ({error})'
        ) from error
