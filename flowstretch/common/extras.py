"""Imports the optional dependencies, with an error that says how to get them."""

import importlib
import importlib.util
from typing import Any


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
