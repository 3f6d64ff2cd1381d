"""The theory of the Lévy walk and of strands, as functions. docs/theory.md gives the equations."""

from flowstretch.theory.approximation import approximate_elongation
from flowstretch.theory.exact import exact_moment, exact_speed_averages
from flowstretch.theory.exponents import (
    Scaling,
    dispersion_exponent,
    moment_exponent,
    stretching_exponent,
)
from flowstretch.theory.gamma import (
    Limits,
    long_time_limits,
    transition_time_moment,
    transition_time_pdf,
)
from flowstretch.theory.strands import saddle_density, strand_law

__all__ = [
    "Limits",
    "Scaling",
    "approximate_elongation",
    "dispersion_exponent",
    "exact_moment",
    "exact_speed_averages",
    "long_time_limits",
    "moment_exponent",
    "saddle_density",
    "strand_law",
    "stretching_exponent",
    "transition_time_moment",
    "transition_time_pdf",
]
