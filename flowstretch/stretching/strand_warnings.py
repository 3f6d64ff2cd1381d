"""What users are told of strands: how much of a mean they hold, or that it misses them."""

import math

import numpy as np

from flowstretch.common.alerts import StrandWarning, warn
from flowstretch.common.arrays import Array
from flowstretch.flows.stagnation.abundance import Abundance

TRUE_MEAN_FORMAT = 3  # earlier formats have the mean of the sampled lines, and no count of saddles
NOTICEABLE = 0.05  # of the mean
_MINOR_SHARE, _DOMINANT_SHARE = (
    0.1,
    0.5,
)  # shares of the mean at which a report says more of strands
_FEWEST_LINES = 10  # an average over fewer is of those lines, and nobody takes it for the flow's
ADVICE = "The geometric elongation is sound; `validate` and `material_line` give the true mean"


def describe_strands(share: float, law: float, *, without_slip: bool) -> list[str]:
    """Write a report's sentences on strands.

    `share` is the share of the mean that lies in strands, and `law` is the strand law's mean, both
    at the last time.
    """
    if not share and not law:
        return []
    if without_slip:  # the slow tail holds the strands, and the walks have that
        return [f"The strand law, which grows as t², gives a mean of {law:.3g}."] * bool(law)
    sentences = [f"Strands hold {share:.0%} of the traced mean."]
    if law:
        sentences[0] += f" The strand law, which grows as t², gives {law:.3g}."
    cause = (
        "saddles and solids pin material lines, which then trail ever longer strands, and "
        "neither the paper's model nor the walks have those"
    )
    if share >= _DOMINANT_SHARE:
        sentences.append(
            f"The paper's exponent does not apply to this mean: {cause}. The strands are too thin "
            "to matter to mixing, for which the geometric elongation is the better guide."
        )
    elif law and share >= _MINOR_SHARE:
        sentences.append(f"The paper's exponent will not apply to it at later times: {cause}.")
    return sentences


def warn_of_an_earlier_mean(subject: str, advice: str = ADVICE) -> None:
    warn(
        f"{subject} from an earlier release, whose mean elongation and its slope are those of "
        "sampled lines. If the flow has saddles or solids, they miss the strands and are too low "
        f"at late times. {advice}",
        StrandWarning,
    )


def unseen_time(times: Array, lines: int, saddles: Abundance) -> Array:
    """Return the times to put into the strand law, to get what a sample of lines misses.

    The sample has the strands up to its longest delay, and lacks their growth from then on.
    """
    return np.asarray(np.maximum(times - saddles.longest_delay(lines), 0))


def warn_of_missed_strands(
    saddles: Abundance | None, dim: str, clock: Array, mean: Array, lines: int
) -> None:
    """Warn if strands would noticeably raise `mean`, which is over this number of `lines`.

    `saddles` is None for lines from a release that did not count them.
    """
    if saddles is None:
        warn_of_an_earlier_mean("these lines are")
        return
    if not saddles.saddle_density or lines < _FEWEST_LINES:
        return
    speed = saddles.rms_speed
    times = np.abs(clock) / (speed if dim == "distance" else 1)
    unseen = unseen_time(times, lines, saddles)
    missed = 2 / math.pi * speed**2 * saddles.saddle_density * unseen**2
    if (matters := missed > NOTICEABLE * mean).any():
        warn(
            f"the mean elongation of sampled lines is too low from about {dim} = "
            f"{np.abs(clock)[matters].min():.3g} on: this flow has saddles or solids, which draw "
            f"out strands too thin for any sample to find. {ADVICE}",
            StrandWarning,
        )
