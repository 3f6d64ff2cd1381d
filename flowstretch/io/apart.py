"""Calls a library in a child process, so that a damaged file cannot crash this one."""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from typing import Any

_CHILD = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); "
    "from flowstretch.io.apart import serve; serve()"
)


def serve() -> None:
    """Answer one request in the child. What the library prints goes to stderr, not the answer."""
    with os.fdopen(os.dup(1), "wb") as answer:
        os.dup2(2, 1)
        try:
            function, arguments = pickle.load(sys.stdin.buffer)
            result = function(*arguments)
        except (ValueError, ImportError, MemoryError, OSError) as error:
            result = error
        except Exception as error:
            result = RuntimeError(f"{type(error).__name__}: {error}")
        pickle.dump(result, answer, pickle.HIGHEST_PROTOCOL)


def run_apart(function: Callable[..., Any], *arguments: Any) -> Any:
    """Return `function(*arguments)`, run in a child process that imports it by its name."""
    request = pickle.dumps(sys.path) + pickle.dumps((function, arguments))
    child = subprocess.run([sys.executable, "-P", "-c", _CHILD], input=request, capture_output=True)
    if child.returncode:
        raise ValueError("it is damaged, or too large: the library that reads it crashed or hung")
    if isinstance(result := pickle.loads(child.stdout), Exception):
        raise result
    return result
