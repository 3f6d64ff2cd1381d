"""flopy, with its failures turned into errors that name a cause."""

import contextlib
import io
import warnings
from collections.abc import Iterator
from typing import Any

from flowstretch.common.libraries import import_extra

DAMAGED = "it is damaged or cut short"


@contextlib.contextmanager
def using_flopy(module: str) -> Iterator[Any]:
    # It prints as it reads, and warns of its own use of pandas and of programs that are not there.
    with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
        library = import_extra(f"flopy.{module}", "modflow", "reading MODFLOW")
        warnings.simplefilter("ignore")  # importing it turns warnings of deprecation back on
        try:
            yield library
        except (PermissionError, FileNotFoundError):
            raise
        except Exception as error:  # on a damaged file it raises nearly every kind
            raise ValueError(f"{DAMAGED} ({error})") from error
