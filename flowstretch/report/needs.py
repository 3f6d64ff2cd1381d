"""`Needs`: the size that a verdict would take, and the advice that says so."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Needs:
    """A size at which a walk that is right gets a verdict on its geometric elongation.

    Attributes
    ----------
    longer, wider : float
        How many times as long, along the mean flow, and as wide one field would have to be. They
        are the same if the mean flow is oblique to the sides.
    length, width : float
        Those sides, in the flow's unit; along x and y if the mean flow is oblique.
    fields : int
        How many fields of the present size would do as well; 0 if they seem too short.
    lines : int
        How many to trace in the one field. Several fields may share them.
    time : float
        How long the lines have to last.
    needs_times : bool
        Whether `times` has to be given, or changed, to get there.
    is_rough : bool
        Whether the field is too short to show its λ_c, so that it may take more.
    """

    longer: float
    wider: float
    length: float
    width: float
    fields: int
    lines: int
    time: float
    needs_times: bool
    is_rough: bool

    def advice(self, length_units: str = "", time_units: str = "") -> str:
        """Describe the size that is needed in a few sentences, with these units."""
        growth = [
            f"{_rounded_up(factor):g} times as {word}"
            for factor, word in ((self.longer, "long"), (self.wider, "wide"))
            if factor > 1
        ]
        size = f"{_rounded_up(self.length):g} × {_rounded_up(self.width):g} {length_units}".strip()
        field = f"{' and '.join(growth)}, or {size}" if growth else "of this size"
        text = (
            f"A verdict on the geometric elongation takes {self.lines:,} lines in a field {field}."
        )
        if not self.fields:
            text += " Several fields can share that width, but they need most of that length."
        elif growth:
            text += f" An ensemble of {self.fields:,} fields of the present size would also do."
        if self.needs_times:
            text += (
                f" Ask for times that reach t = {_rounded_up(self.time):g} {time_units}".rstrip()
                + "."
            )
        if self.is_rough:
            text += (
                " The lines are too short to show λ_c, so this is rough, and it may take much more."
            )
        return f"{text} A verdict on the mean takes more."


def _rounded_up(value: float) -> float:
    """Round up to two significant digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return math.ceil(value / unit - 1e-9) * unit
