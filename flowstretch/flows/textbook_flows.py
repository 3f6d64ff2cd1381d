"""Flows whose deformation is known exactly."""

import numpy as np

from flowstretch.common import arguments
from flowstretch.flows.flow import Flow
from flowstretch.kernels.field import Field
from flowstretch.kernels.fields.linear import LINEAR
from flowstretch.kernels.fields.vortex import VORTEX


def shear_flow(rate: float = 1.0) -> Flow:
    """Simple shear, u = (rate·y, 0), in which F′₁₂ = rate·t.

    Parameters
    ----------
    rate : float
        In 1/time.

    Returns
    -------
    Flow
    """
    rate = arguments.number("rate", rate)
    field = Field(LINEAR, np.array([[0.0, 0.0, rate]]))
    return Flow(field, {"kind": "shear", "rate": rate, "all_lines_open": 1})


def saddle_flow(rate: float = 1.0) -> Flow:
    """The saddle ψ = rate·xy, in which F = diag(exp(rate·t), exp(−rate·t)).

    Parameters
    ----------
    rate : float
        In 1/time.

    Returns
    -------
    Flow
    """
    rate = arguments.number("rate", rate)
    field = Field(LINEAR, np.array([[0.0, rate, 0.0]]))
    return Flow(field, {"kind": "saddle", "rate": rate, "all_lines_open": 1})


def vortex_flow(rate: float = 1.0, radius: float = 1.0) -> Flow:
    """Circles about the origin at Ω = rate/(1 + r²/radius²). For Ω > 0, F′₁₂ = −r Ω′(r) t.

    Parameters
    ----------
    rate : float
        The angular speed at the center, in radians/time.
    radius : float
        Of the core, in units of length.

    Returns
    -------
    Flow
    """
    rate, radius = arguments.number("rate", rate), arguments.positive("radius", radius)
    field = Field(VORTEX, np.array([[rate, radius**2]]))
    return Flow(field, {"kind": "vortex", "rate": rate, "radius": radius})


def cellular_flow(amplitude: float = 1.0, wavenumber: float = 1.0) -> Flow:
    """The cells ψ = amplitude · sin(kx) sin(ky), whose lines are all closed.

    Parameters
    ----------
    amplitude : float
        In length²/time.
    wavenumber : float
        k, in radians/length.

    Returns
    -------
    Flow
    """
    amplitude = arguments.number("amplitude", amplitude)
    k = arguments.positive("wavenumber", wavenumber)
    flow = Flow.from_modes([[k, -k], [k, k]], [amplitude / 2, -amplitude / 2], [0, 0])
    return Flow(flow.field, {"kind": "cellular", "amplitude": amplitude, "wavenumber": k})
