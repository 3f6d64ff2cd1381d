"""The equations that the tracer solves: a line's position and its deformation."""

from flowstretch.common.arrays import Array
from flowstretch.kernels.compiling import inline
from flowstretch.kernels.field import PSI_X, PSI_XX, PSI_XY, PSI_Y, PSI_YY
from flowstretch.kernels.packs import Pack, filled, load, sqrt, store

# Rows of the state. The clock is time or distance, and COMPANION is the other of the two.
X, Y, COMPANION, DEFORMATION = range(4)

# The routes to the deformation, and what each keeps from the row DEFORMATION on:
SHEAR_INTEGRAL = 0  # V₀² ∫σ/V² dt, which has no unit
CARTESIAN = 1  # F₁₁, F₁₂, F₂₁, F₂₂ from dF/dt = εF
ROTATED = 2  # F′₁₁, F′₁₂, F′₂₁, F′₂₂ from dF′/dt = ε′F′
WITH_CURVATURE = 3  # the shear integral, then V₀ ∫κ dt, with κ the curvature of the streamline
WITH_STRAIN = 4  # the shear integral, then its bound V₀² ∫S/V² dt, with S the largest possible σ
EXTRA_INTEGRAL = DEFORMATION + 1

INITIAL_DEFORMATION = {
    SHEAR_INTEGRAL: (0.0,),
    CARTESIAN: (1.0, 0.0, 0.0, 1.0),
    ROTATED: (1.0, 0.0, 0.0, 1.0),
    WITH_CURVATURE: (0.0, 0.0),
    WITH_STRAIN: (0.0, 0.0),
}


@inline
def uses_shear_integral(route: int) -> bool:
    """On these routes, no rate depends on more than the position."""
    return route != CARTESIAN and route != ROTATED


@inline
def shear_rate(cosine: Pack, sine: Pack, psi_xx: Pack, psi_xy: Pack, psi_yy: Pack) -> Pack:
    """σ = ε̃₁₂ + ε̃₂₁ for a velocity in the direction (cosine, sine). Also takes arrays."""
    return (psi_yy - psi_xx) * (cosine * cosine - sine * sine) - 4.0 * psi_xy * cosine * sine


@inline
def motion(
    by_distance: bool, direction: float, jets: Array, dx: Pack, dy: Pack
) -> tuple[tuple[Pack, Pack], tuple[Pack, Pack]]:
    """The first two derivatives of x and of y along a line that passes (dx, dy) from the jets."""
    psi_xx, psi_xy, psi_yy = load(jets, PSI_XX), load(jets, PSI_XY), load(jets, PSI_YY)
    u = load(jets, PSI_Y) + psi_xy * dx + psi_yy * dy
    v = -1.0 * load(jets, PSI_X) - psi_xx * dx - psi_xy * dy
    du, dv = psi_xy * u + psi_yy * v, -1.0 * psi_xx * u - psi_xy * v
    if not by_distance:
        return (direction * u, du), (direction * v, dv)
    slowness = 1.0 / sqrt(u * u + v * v)
    cosine, sine = u * slowness, v * slowness
    curvature = (cosine * dv - sine * du) * slowness * slowness
    return (direction * cosine, -1.0 * curvature * sine), (direction * sine, curvature * cosine)


@inline
def write_rates(
    route: int,
    by_distance: bool,
    direction: float,
    initial_speed: Pack,
    state: Array,
    jets: Array,
    rates: Array,
    stage: int,
) -> None:
    """Set `rates[stage]` to the derivative of `state` with respect to the clock."""
    u, v = load(jets, PSI_Y), -1.0 * load(jets, PSI_X)
    psi_xx, psi_xy, psi_yy = load(jets, PSI_XX), load(jets, PSI_XY), load(jets, PSI_YY)
    speed = sqrt(u * u + v * v)
    slowness = 1.0 / speed
    cosine, sine = u * slowness, v * slowness
    shear = shear_rate(cosine, sine, psi_xx, psi_xy, psi_yy)

    pace = direction * slowness if by_distance else filled(direction)  # dt per clock
    store(rates, (stage, X), pace * u)
    store(rates, (stage, Y), pace * v)
    store(rates, (stage, COMPANION), pace if by_distance else pace * speed)

    if uses_shear_integral(route):
        slowdown = initial_speed * slowness
        store(rates, (stage, DEFORMATION), pace * shear * slowdown * slowdown)
        if route == WITH_CURVATURE:
            turning = 0.5 * (shear - psi_xx - psi_yy)  # κV, the mean of shear and vorticity
            store(rates, (stage, EXTRA_INTEGRAL), pace * turning * slowdown)
        elif route == WITH_STRAIN:
            strain = sqrt((psi_yy - psi_xx) * (psi_yy - psi_xx) + 4.0 * psi_xy * psi_xy)
            store(rates, (stage, EXTRA_INTEGRAL), pace * strain * slowdown * slowdown)
        return
    if route == CARTESIAN:
        e11, e12, e21 = psi_xy, psi_yy, -1.0 * psi_xx
    else:
        e11 = psi_xy * (cosine * cosine - sine * sine) + (psi_yy - psi_xx) * cosine * sine
        e12, e21 = shear, filled(0.0)
    for column in range(DEFORMATION, DEFORMATION + 2):
        upper, lower = load(state, column), load(state, column + 2)
        store(rates, (stage, column), pace * (e11 * upper + e12 * lower))
        store(rates, (stage, column + 2), pace * (e21 * upper - e11 * lower))
