"""Refusal of requests that cannot fit in memory."""

from pathlib import Path

import psutil

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_ALWAYS_FITS = 50e6


def available_bytes() -> float:
    """Free memory, or the container's limit where that is lower."""
    available = float(psutil.virtual_memory().available)
    for limit in _CONTAINER_LIMITS:
        try:
            available = min(available, float(Path(limit).read_text()))
        except (OSError, ValueError):
            continue
    return available


def require_memory(size: float, request: str, remedy: str) -> None:
    """Raise MemoryError, before any work, if `request` needs more bytes than there are."""
    if size > _ALWAYS_FITS and size > (available := available_bytes()):
        raise MemoryError(
            f"{request} would need {size / 1e9:,.1f} GB of memory, "
            f"and {available / 1e9:,.1f} GB is available; {remedy}"
        )
