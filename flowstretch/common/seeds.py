"""Seeds that can be recorded, and independent streams drawn from them."""

import zlib
from typing import TypeAlias

import numpy as np

from flowstretch.common import arguments

Seed: TypeAlias = int | str | np.random.Generator | None


def resolve_seed(seed: Seed) -> int:
    """Return the whole number that reproduces a run. None draws a fresh one."""
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**63))
    # A seed that is too large for a NetCDF attribute is saved as text.
    if isinstance(seed, str) and seed.isascii() and seed.isdigit():
        return int(seed)
    return arguments.count("seed", seed, least=0)


def stream(seed: int, purpose: str, index: int = 0) -> np.random.Generator:
    """Return an independent generator for each purpose, so that one seed serves several calls."""
    key = (zlib.crc32(purpose.encode()), index)
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
