"""The equations that the tracer solves: a line's position and its deformation."""

from flowstretch.common.arrays import Array
from flowstretch.kernels.compiling import inline
from flowstretch.kernels.field import PSI_X, PSI_XX, PSI_XY, PSI_Y, PSI_YY
from flowstretch.kernels.packs import Pack, filled, load, sqrt, store
from flowstretch.kernels.state import ABSENT, OTHER_CLOCK, Layout, X, Y


@inline
def shear_rate(cosine: Pack, sine: Pack, psi_xx: Pack, psi_xy: Pack, psi_yy: Pack) -> Pack:
    """σ = ε̃₁₂ + ε̃₂₁ for a velocity in the direction (cosine, sine). Also takes arrays."""
    return (psi_yy - psi_xx) * (cosine * cosine - sine * sine) - 4.0 * psi_xy * cosine * sine


@inline
def _velocity(jets: Array) -> tuple[Pack, Pack]:
    return load(jets, PSI_Y), -1.0 * load(jets, PSI_X)


@inline
def _hessian(jets: Array) -> tuple[Pack, Pack, Pack]:
    return load(jets, PSI_XX), load(jets, PSI_XY), load(jets, PSI_YY)


@inline
def _shear(jets: Array, slowness: Pack) -> Pack:
    (u, v), (psi_xx, psi_xy, psi_yy) = _velocity(jets), _hessian(jets)
    return shear_rate(u, v, psi_xx, psi_xy, psi_yy) * slowness * slowness


@inline
def motion(
    by_distance: bool, direction: float, jets: Array, dx: Pack, dy: Pack
) -> tuple[tuple[Pack, Pack], tuple[Pack, Pack]]:
    """Return the first two derivatives of x and of y along a line, with respect to its clock.

    They are for the point that lies (dx, dy) from where the jets were evaluated.
    """
    psi_xx, psi_xy, psi_yy = _hessian(jets)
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
def _write_product(
    gradient: tuple[Pack, Pack, Pack], pace: Pack, state: Array, rates: Array, stage: int, row: int
) -> None:
    """Write the rates εF of the block that starts at `row`, from ε₁₁, ε₁₂ and ε₂₁."""
    e11, e12, e21 = gradient
    for column in range(row, row + 2):
        upper, lower = load(state, column), load(state, column + 2)
        store(rates, (stage, column), pace * (e11 * upper + e12 * lower))
        store(rates, (stage, column + 2), pace * (e21 * upper - e11 * lower))


@inline
def write_rates(
    layout: Layout,
    by_distance: bool,
    direction: float,
    initial_speed: Pack,
    state: Array,
    jets: Array,
    rates: Array,
    stage: int,
) -> None:
    """Set `rates[stage]` to the derivative of `state` with respect to the clock."""
    u, v = _velocity(jets)
    speed = sqrt(u * u + v * v)
    slowness = 1.0 / speed
    pace = direction * slowness if by_distance else filled(direction)  # dt per clock
    store(rates, (stage, X), pace * u)
    store(rates, (stage, Y), pace * v)
    store(rates, (stage, OTHER_CLOCK), pace if by_distance else pace * speed)

    # Each block reads the jets anew, since values kept for all would not fit in the registers.
    slowdown = initial_speed * slowness
    if layout.shear_integral != ABSENT:
        rate = pace * _shear(jets, slowness) * slowdown * slowdown
        store(rates, (stage, layout.shear_integral), rate)
    if layout.strain_integral != ABSENT:
        psi_xx, psi_xy, psi_yy = _hessian(jets)
        strain = sqrt((psi_yy - psi_xx) * (psi_yy - psi_xx) + 4.0 * psi_xy * psi_xy)
        store(rates, (stage, layout.strain_integral), pace * strain * slowdown * slowdown)
    if layout.curvature_integral != ABSENT:
        psi_xx, _, psi_yy = _hessian(jets)
        turning = 0.5 * (_shear(jets, slowness) - psi_xx - psi_yy)  # κV: half of shear + vorticity
        store(rates, (stage, layout.curvature_integral), pace * turning * slowdown)
    if layout.cartesian != ABSENT:
        psi_xx, psi_xy, psi_yy = _hessian(jets)
        _write_product((psi_xy, psi_yy, -1.0 * psi_xx), pace, state, rates, stage, layout.cartesian)
    if layout.rotated != ABSENT:
        (u, v), (psi_xx, psi_xy, psi_yy) = _velocity(jets), _hessian(jets)
        e11 = (psi_xy * (u * u - v * v) + (psi_yy - psi_xx) * u * v) * slowness * slowness
        gradient = e11, _shear(jets, slowness), filled(0.0)
        _write_product(gradient, pace, state, rates, stage, layout.rotated)
    if layout.cartesian_history != ABSENT:
        a, b = load(state, layout.cartesian), load(state, layout.cartesian + 1)
        c, d = load(state, layout.cartesian + 2), load(state, layout.cartesian + 3)
        store(rates, (stage, layout.cartesian_history), pace * (a * a + c * c))
        store(rates, (stage, layout.cartesian_history + 1), pace * (a * b + c * d))
        store(rates, (stage, layout.cartesian_history + 2), pace * (b * b + d * d))
    if layout.history != ABSENT:  # `add_shear` completes these
        store(rates, (stage, layout.history), pace / (slowdown * slowdown))
        store(rates, (stage, layout.history + 2), pace * slowdown * slowdown)
