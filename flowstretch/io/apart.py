"""The one way to call a library on a binary file that may be damaged or too large.

The call runs in a child process, whose memory and time are watched. So no file can crash or hang
this process, or fill its memory, and no format's header needs to be checked beforehand.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from flowstretch.io.limits import MOST_BYTES, TOO_LARGE, require_readable_size

_CHILD = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); "
    "from flowstretch.io.apart import serve; serve()"
)
_MOST_MEMORY = 3 * MOST_BYTES  # the library holds the data, and a copy or two
_PATIENCE = 15  # seconds of the processor, in which the most data that is read can be unpacked
_SECONDS_PER_BYTE = 2e-7  # more, for a large file of text
_BETWEEN_LOOKS = 0.02  # seconds


def _answer() -> Any:
    function, arguments = pickle.load(sys.stdin.buffer)
    result, arrays = function(*arguments), list[pickle.PickleBuffer]()
    pickle.dumps(result, pickle.HIGHEST_PROTOCOL, buffer_callback=arrays.append)
    require_readable_size(sum(each.raw().nbytes for each in arrays))
    return result


def serve() -> None:
    """Answer one request in the child. What the library prints goes to stderr, not the answer."""
    with os.fdopen(os.dup(1), "wb") as answer:
        os.dup2(2, 1)
        try:
            result = _answer()
        except MemoryError:
            result = ValueError(TOO_LARGE)
        except (ValueError, ImportError, OSError) as error:
            result = error
        except Exception as error:
            result = RuntimeError(f"{type(error).__name__}: {error}")
        pickle.dump(result, answer, pickle.HIGHEST_PROTOCOL)


def _watched(child: psutil.Popen, seconds: float) -> bytes:
    """Return what the child prints, unless it takes too much memory or time."""
    while True:
        with suppress(subprocess.TimeoutExpired):
            return bytes(child.communicate(timeout=_BETWEEN_LOOKS)[0])
        with suppress(psutil.NoSuchProcess):
            if child.memory_info().rss > _MOST_MEMORY:
                raise ValueError(TOO_LARGE)
            if child.cpu_times().user > seconds:
                raise ValueError("it is damaged: the library that reads it hung")


def run_apart(function: Callable[..., Any], file: Path, *arguments: Any) -> Any:
    """Return `function(file, *arguments)`, run in a child process that imports it by its name."""
    seconds = _PATIENCE + _SECONDS_PER_BYTE * min(file.stat().st_size, MOST_BYTES)
    request = pickle.dumps(sys.path) + pickle.dumps((function, (file, *arguments)))
    command, pipe = [sys.executable, "-P", "-c", _CHILD], subprocess.PIPE
    with psutil.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL) as child:
        try:
            child.stdin.write(request)
            answer = _watched(child, seconds)
        finally:
            with suppress(psutil.NoSuchProcess):
                child.kill()
    if child.returncode:
        raise ValueError("it is damaged, or too large: the library that reads it crashed")
    if isinstance(result := pickle.loads(answer), Exception):
        raise result
    return result
