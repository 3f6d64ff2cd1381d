"""Solid cells that touch only at a corner. They seal the way between them, and a grid cannot."""

import math

import numpy as np

from flowstretch.mixing.grid.patches import Patches
from flowstretch.particles.motion import Motion

_PROBE_NODES = 2  # from a contact, at least


class Contacts:
    """Adds up the solute that a run lets through the contacts, which is all error."""

    def __init__(self, motion: Motion) -> None:
        self._motion = motion
        self._places, self._across = motion.flow.domain.walls.contacts()
        self._passed = np.zeros(len(self._places))

    def count(self, field: Patches, duration: float) -> None:
        """Count a step. The gap is as wide as it diffuses, so about D·Δc passes through each."""
        if not len(self._places):
            return
        diffusivity, *lengths = self._motion.spreading
        spread = math.sqrt(2 * self._motion.typical_diffusivities[1] * duration)
        reach = max(spread, _PROBE_NODES * field.layout.grid.dx)
        sides = self._places + reach * np.array([self._across, -self._across])
        one, other = (field.at(side.real, side.imag) for side in sides)
        speed = np.nan_to_num(self._motion.flow.kinematics(sides.real, sides.imag).speed)
        local = diffusivity + max(lengths) * speed.mean(axis=0)
        self._passed += local * duration * np.abs(np.nan_to_num(one - other))

    def require_sealed(self, allowed: float, time: float) -> None:
        if self._passed.sum() > allowed:
            worst = self._places[np.argmax(self._passed)]
            raise ValueError(
                f"by t = {time:.2g}, the solute lies on solid cells that touch only at a corner, "
                f"as at ({worst.real:g}, {worst.imag:g}), and our grid would let it pass between "
                "them; ask for earlier times, join those cells with one more inactive cell, or "
                "use `transport`, whose particles do not pass"
            )
