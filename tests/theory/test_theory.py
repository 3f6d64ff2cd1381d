import numpy as np
import pytest
from scipy import integrate, stats
from support import REFERENCE_TIMES, SIGMAS, WALK_REFERENCE, assert_mean

import flowstretch as fs
from flowstretch import theory
from flowstretch.kernels import random
from flowstretch.kernels.compiling import _OPTIONS


@pytest.mark.parametrize("beta", WALK_REFERENCE)
def test_reference_moments(beta):
    for order, expected, tolerance in zip((1, 2), WALK_REFERENCE[beta], (0.01, 1e-4), strict=True):
        np.testing.assert_allclose(
            theory.exact_moment(order, REFERENCE_TIMES, 2, beta), expected, rtol=tolerance
        )


@pytest.mark.parametrize(("alpha", "beta"), [(3, 2.2), (1.3, 1.2), (0.7, 5)])
def test_the_simulator_matches_exact_theory_outside_the_table(alpha, beta):
    times, walkers = [3, 12], 300_000
    walks = fs.LevyWalk(stats.gamma(beta), alpha=alpha).simulate(times, walkers=walkers, seed=0)
    exact = {q: theory.exact_moment(q, times, alpha, beta) for q in (0.5, 1, 2, 4)}
    for q in (0.5, 1, 2):
        error = np.sqrt((exact[2 * q] - exact[q] ** 2) / walkers)
        assert (abs((abs(walks.r) ** q).mean("line") - exact[q]) < SIGMAS * error).all()
    assert_mean(walks.r**4, exact[4].values)
    averages = theory.exact_speed_averages(times, beta)
    assert_mean(walks.F[..., 0, 0], averages.longitudinal.values)
    assert_mean(walks.speed**2 * walks.F[..., 1, 1], averages.speed_product.values)
    if beta > 4:
        assert_mean(walks.F[..., 1, 1], averages.transverse.values)


@pytest.mark.parametrize(
    ("order", "alpha", "beta", "exponent", "log_power", "word"),
    [
        (1, 2, 1.5, 1.5, 0, "tail"),
        (1, 2, 2.5, 0.8, 0, "Lévy"),
        (1, 3, 7.5, 0.5, 0, "Gaussian"),
        (4, 2, 5, 4, 0, "tail"),
        (1, 2, 2, 1, 1, "logarithmic"),
        (1, 2, 4, 0.5, 0.5, "logarithmic"),
        (2, 2, 4, 1, 1, "logarithmic"),
        (4, 1, 3, 2, 0, "branches meet"),
    ],
)
def test_exponents_are_the_late_slopes_of_the_exact_moments(
    order, alpha, beta, exponent, log_power, word
):
    scaling = theory.moment_exponent(order, alpha, beta)
    assert (scaling.exponent, scaling.log_power) == pytest.approx((exponent, log_power))
    assert word in scaling.regime
    first, second = theory.exact_moment(order, [5e19, 1e20], alpha, beta).values
    assert np.log2(second / first) == pytest.approx(exponent + log_power / np.log(1e20), abs=2e-3)


@pytest.mark.parametrize("beta", [1.5, 2, 3.5])
def test_limits(beta):
    limits, late = theory.long_time_limits(beta), theory.exact_speed_averages([5e19, 1e20], beta)
    assert (late.longitudinal[1], late.speed_product[1]) == pytest.approx(limits[1:3], rel=1e-6)
    exponent, _, log_power = limits.transverse_growth
    slope = float(np.log2(late.transverse[1] / late.transverse[0]))
    assert slope == pytest.approx(exponent + log_power / np.log(1e20), abs=1e-3)
    assert limits.transverse == (pytest.approx(float(late.transverse[1])) if beta > 2 else np.inf)


def test_transition_times():
    tau = np.array([-1, 0, 0.1, 3, 1e4])
    law = stats.invgamma(2.5, scale=3)
    np.testing.assert_allclose(theory.transition_time_pdf(tau, 2.5, time_scale=3), law.pdf(tau))
    mean = integrate.quad(
        lambda t: t * theory.transition_time_pdf(t, 2.5, time_scale=3), 0, np.inf
    )[0]
    assert theory.transition_time_moment(1, 2.5, time_scale=3) == pytest.approx(mean)
    assert theory.transition_time_moment(2.5, 2.5) == np.inf


@pytest.mark.parametrize("beta", [1.3, 3.5])
def test_dispersion_exponent_against_the_walk(beta):
    walks = fs.LevyWalk(stats.gamma(beta)).simulate([1e3, 1e4], walkers=4000, seed=0)
    variance = walks.distance.var("line").values
    # Only the regime is tested, as the finite-time slope has no exact value here.
    assert (np.log10(variance[1] / variance[0]) > 1.35) == (
        theory.dispersion_exponent(beta).exponent > 1.35
    )
    assert theory.dispersion_exponent(beta).exponent == pytest.approx(
        theory.moment_exponent(2, 1, beta).exponent
    )


@pytest.mark.parametrize(
    "call",
    [
        lambda beta: theory.stretching_exponent(2, beta),
        lambda beta: theory.exact_moment(1, 10, 2, beta),
        lambda beta: theory.exact_speed_averages(10, beta),
        lambda beta: theory.transition_time_pdf(1, beta),
        lambda beta: theory.transition_time_moment(0.5, beta),
        theory.dispersion_exponent,
        theory.long_time_limits,
    ],
)
def test_beta_of_one_is_refused(call):
    with pytest.raises(ValueError, match="cannot be normalized"):
        call(1)


def test_an_inversion_that_fails_says_so():
    with pytest.warns(fs.ResolutionWarning, match="not converged"):
        assert theory.exact_moment(1, [0.05, 10], 2, 1.5).isnull().values.tolist() == [True, False]


def test_the_approximation_has_the_papers_factor():
    walk = fs.LevyWalk(stats.gamma(6, scale=2), step=3, speed_scale=2, shear_scale=50)
    walks = walk.simulate(300, walkers=50_000, seed=0)
    approximate = theory.approximate_elongation(walks, 0.7)
    np.testing.assert_allclose(
        approximate, 1 + 50 * 1.5 * 30 * np.sin(0.7) * abs(walks.r), rtol=1e-4
    )
    assert_mean(approximate - fs.elongation(walks, 0.7), 0, slack=1)  # the 1 that ℓ₀ adds


@pytest.mark.parametrize("beta", [1.1, 2.5, 4.5])
def test_the_samplers_slow_tail_has_the_exact_quantiles(beta):
    numba = pytest.importorskip("numba")
    locate = numba.njit(**_OPTIONS)(lambda bits: random.table_position(bits))
    table = fs.LevyWalk(stats.gamma(beta))._table.reshape(-1, 2, 2)
    for probability in np.geomspace(1e-17, 0.499, 300):
        whole = int(probability * 2**63) | 1
        row, where = locate(np.uint64(whole << 2))
        speed = stats.gamma(beta).ppf(whole / 2**63)
        drawn = table[row] @ [1, where]
        np.testing.assert_allclose(drawn, [1 / speed, speed**-2], rtol=5e-5)
