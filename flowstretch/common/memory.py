"""Refusal of requests that cannot fit in memory."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import psutil

_MEMBERSHIP = Path("/proc/self/cgroup")
_CGROUPS = Path("/sys/fs/cgroup")
_ALWAYS_FITS = 50e6  # bytes; a smaller request is not checked


def _cgroup_limits() -> Iterator[float]:
    """Yield the memory limits of this process's cgroup and of each cgroup above it.

    SLURM nests a job's cgroup several levels deep, and any level may hold the limit.
    """
    places = {(_CGROUPS, "/", "memory.max"), (_CGROUPS / "memory", "/", "memory.limit_in_bytes")}
    with contextlib.suppress(OSError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers:
                places.add((_CGROUPS, group, "memory.max"))
            elif "memory" in controllers.split(","):
                places.add((_CGROUPS / "memory", group, "memory.limit_in_bytes"))
    for root, group, name in places:
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            with contextlib.suppress(OSError, ValueError):  # "max" is no limit
                yield float((root / folder / name).read_text())


def available_bytes() -> float:
    """Return the free memory, or what is left under a limit on this process if that is less."""
    process = psutil.Process()
    used = process.memory_info()
    left = [psutil.virtual_memory().available, *(limit - used.rss for limit in _cgroup_limits())]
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
