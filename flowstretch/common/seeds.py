"""Seeds that can be recorded, and independent streams drawn from them."""

import zlib
from typing import TypeAlias

import numpy as np

from flowstretch.common import arguments

Seed: TypeAlias = int | str | np.random.Generator | None


def resolve_seed(seed: Seed) -> int:
    """The whole number that reproduces a run. None draws a fresh one."""
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**63))
    if isinstance(seed, str) and seed.isascii() and seed.isdigit():  # as a file holds a long one
        return int(seed)
    return arguments.count("seed", seed, least=0)


def stream(seed: int, purpose: str, index: int = 0) -> np.random.Generator:
    """A generator of its own for each purpose, so that one seed may be used for several calls."""
    key = (zlib.crc32(purpose.encode()), index)
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
