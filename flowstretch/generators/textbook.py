"""Flows whose deformation is known exactly."""

import numpy as np

from flowstretch.common import arguments
from flowstretch.flow.flow import Flow
from flowstretch.kernels.field import Field
from flowstretch.kernels.fields.linear import LINEAR
from flowstretch.kernels.fields.vortex import VORTEX


def shear_flow(rate: float = 1.0) -> Flow:
    """Simple shear, u = (rate·y, 0), in which F′₁₂ = rate·t.

    Parameters
    ----------
    rate : float
        The shear rate, in 1/time.

    Returns
    -------
    Flow

    Examples
    --------
    >>> local = fs.shear_flow(rate=2).sample(x=0, y=3)
    >>> print(float(local.u), float(local.shear))
    6.0 2.0
    """
    rate = arguments.number("rate", rate)
    field = Field(LINEAR, np.array([[0.0, 0.0, rate]]))
    return Flow(field, {"kind": "shear", "rate": rate})


def saddle_flow(rate: float = 1.0) -> Flow:
    """The saddle ψ = rate·xy, in which F = diag(exp(rate·t), exp(−rate·t)).

    Parameters
    ----------
    rate : float
        The strain rate, in 1/time.

    Returns
    -------
    Flow

    Examples
    --------
    >>> local = fs.saddle_flow(rate=2).sample(x=1, y=3)
    >>> print(float(local.u), float(local.v))
    2.0 -6.0
    """
    rate = arguments.number("rate", rate)
    field = Field(LINEAR, np.array([[0.0, rate, 0.0]]))
    return Flow(field, {"kind": "saddle", "rate": rate})


def vortex_flow(rate: float = 1.0, radius: float = 1.0) -> Flow:
    """Circles about the origin at Ω = rate/(1 + r²/radius²). For Ω > 0, F′₁₂ = −r Ω′(r) t.

    Parameters
    ----------
    rate : float
        The angular speed at the center, in radians/time.
    radius : float
        The radius of the core, in units of length.

    Returns
    -------
    Flow

    Examples
    --------
    At the edge of the core, the angular speed is half of that at the center.

    >>> local = fs.vortex_flow(rate=3, radius=1).sample(x=1, y=0)
    >>> print(float(local.v))
    1.5
    """
    rate, radius = arguments.number("rate", rate), arguments.positive("radius", radius)
    field = Field(VORTEX, np.array([[rate, radius**2]]))
    return Flow(field, {"kind": "vortex", "rate": rate, "radius": radius})


def cellular_flow(amplitude: float = 1.0, wavenumber: float = 1.0) -> Flow:
    """The cells ψ = amplitude · sin(kx) sin(ky), whose lines are all closed.

    Parameters
    ----------
    amplitude : float
        The amplitude of ψ, in length²/time.
    wavenumber : float
        The wavenumber k, in radians/length. Each cell is π/k wide.

    Returns
    -------
    Flow

    Examples
    --------
    >>> local = fs.cellular_flow(amplitude=2).sample(x=np.pi / 2, y=np.pi / 3)
    >>> print(f"{local.psi:.3f} {local.u:.3f}")
    1.732 1.000
    """
    amplitude = arguments.number("amplitude", amplitude)
    k = arguments.positive("wavenumber", wavenumber)
    flow = Flow.from_modes([[k, -k], [k, k]], [amplitude / 2, -amplitude / 2], [0, 0])
    return Flow(flow.field, {"kind": "cellular", "amplitude": amplitude, "wavenumber": k})
