"""Refusal of requests that cannot fit in memory."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import psutil

_MEMBERSHIP = Path("/proc/self/cgroup")
_CGROUPS = Path("/sys/fs/cgroup")
_ALWAYS_FITS = 50e6  # bytes; a smaller request is not checked


class _Files(NamedTuple):
    """Where one version of cgroups keeps its limit, its use, and the cache within that use."""

    folder: str
    limit: str
    use: str
    cache: tuple[str, ...]


_SECOND = _Files("", "memory.max", "memory.current", ("active_file", "inactive_file"))
_FIRST = _Files(
    "memory",
    "memory.limit_in_bytes",
    "memory.usage_in_bytes",
    ("total_active_file", "total_inactive_file"),
)


def _held(folder: Path, files: _Files) -> float:
    """Return what all of a cgroup's processes hold. The cache of files gives way, so it is free."""
    with contextlib.suppress(OSError, ValueError):
        use = float((folder / files.use).read_text())
        counts = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
        return use - sum(float(counts.get(name, 0)) for name in files.cache)
    return 0.0


def _left_in_cgroups(own_use: float) -> Iterator[float]:
    """Yield what is left under the limit of this process's cgroup, and of each cgroup above it.

    SLURM nests a job's cgroup several levels deep, and any level may hold the limit.
    """
    places = {("/", _SECOND), ("/", _FIRST)}
    with contextlib.suppress(OSError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                places.add((group, _FIRST if controllers else _SECOND))
    for group, files in places:
        own = Path(group.lstrip("/"))
        for folder in (_CGROUPS / files.folder / each for each in (own, *own.parents)):
            with contextlib.suppress(OSError, ValueError):  # "max" is no limit
                limit = float((folder / files.limit).read_text())
                yield limit - (_held(folder, files) or own_use)


def available_bytes() -> float:
    """Return the free memory, or what is left under a limit on this process if that is less."""
    process = psutil.Process()
    used = process.memory_info()
    left = [psutil.virtual_memory().available, *_left_in_cgroups(used.rss)]
    if hasattr(psutil, "RLIMIT_AS") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        left.append(limit - used.vms)
    return float(max(0, min(left)))


def require_memory(size: float, request: str, remedy: str) -> None:
    """Raise MemoryError, before any work, if `request` needs more bytes than there are."""
    if size > _ALWAYS_FITS and size > (available := available_bytes()):
        raise MemoryError(
            f"{request} would need {size / 1e9:,.1f} GB of memory, "
            f"and {available / 1e9:,.1f} GB is available; {remedy}"
        )
