import numpy as np
import pytest
import xarray as xr
from scipy import integrate, special, stats
from support import assert_mean

import flowstretch as fs
from flowstretch.darcy import solver

POINTS = np.random.default_rng(0).uniform(0.01, 0.99, (2, 5000))
WALLED = (0.0, 2.0, 0.0, 1.0)


def on_cells(function, cells, size=(2, 1)):
    x, y = ((np.arange(n) + 0.5) * side / n for n, side in zip(cells, size, strict=True))
    return xr.DataArray(
        function(x, y[:, None]) + 0 * x + 0 * y[:, None], {"y": y, "x": x}, ("y", "x")
    )


def along(x):
    return np.exp(0.8 * np.sin(np.pi * x + 0.4))


def across(y):
    return np.exp(np.cos(2 * np.pi * y + 1))


@pytest.mark.parametrize("periodic", [True, False])
def test_sixth_order_on_an_exact_solution(periodic, monkeypatch):
    monkeypatch.setattr(solver, "TOLERANCE", 1e-11)  # the finer grid's own error is under 1e-9
    # For K = f(x)·g(y), the head depends on x alone, and u = U·g/⟨g⟩. Turned by the periodic
    # box's second mean component, v = V·f/⟨f⟩ adds to it.
    mean, (x, y) = (1, 0.5 * periodic), POINTS * [[2], [1]]
    exact = [across(y) / special.i0(1), mean[1] * along(x) / special.i0(0.8)]
    errors = []
    for n in (48, 96):
        K = on_cells(lambda x, y: along(x) * across(y), (3 * n // 2, n))
        sample = fs.darcy_flow(K, mean=mean, periodic=periodic).sample(x, y)
        errors.append(np.median(np.hypot(sample.u - exact[0], sample.v - exact[1])))
    # With walls the error still falls faster than h⁶ on these grids, at the order 6.9.
    assert 5.9 < np.log2(errors[0] / errors[1]) < (6.1 if periodic else 7.1)


def test_bounded_flow_converges_at_high_order_up_to_its_edges():
    x, y = np.meshgrid(np.linspace(0, 2, 41), np.linspace(0.2, 0.8, 7))
    x, y = np.r_[x.ravel(), 2 * y.ravel()], np.r_[y.ravel(), x.ravel() / 2]  # all but the corners
    flows = [
        fs.darcy_flow(on_cells(lambda x, y: np.exp(np.sin(3 * x + 4 * y)), (2 * n, n)))
        for n in (16, 32, 128)
    ]
    coarse, fine, exact = (flow.sample(x, y).gradient for flow in flows)
    assert abs(fine - exact).max() < abs(coarse - exact).max() / 8
    walls, ends = flows[1].sample(x[:41], [[0], [1]]), flows[1].sample([[0], [2]], y)
    assert flows[1].bounds == pytest.approx(WALLED)
    assert abs(walls.v).max() < 1e-10
    assert abs(ends.v).max() < 1e-3  # constant head
    np.testing.assert_allclose(walls.psi[1] - walls.psi[0], 1)


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize(("mean", "average"), [((3, 0), np.mean), ((0, -3), stats.hmean)])
def test_layers_give_the_arithmetic_and_harmonic_means(periodic, mean, average):
    K = on_cells(lambda x, y: 1e-7 * across(y), (16, 64))
    flow = fs.darcy_flow(K, mean=mean, periodic=periodic)
    assert flow.attrs["effective_conductivity"] == pytest.approx(
        average(K.values.ravel()), rel=1e-3
    )
    sample = flow.sample(*POINTS)
    np.testing.assert_allclose(sample.u, mean[0] * across(POINTS[1]) / special.i0(1), atol=1e-4)
    np.testing.assert_allclose(sample.v, mean[1], atol=1e-4)


def test_u_over_k_has_no_circulation():
    def conductivity(x, y):
        return np.exp(np.sin(np.pi * x + 2 * np.pi * y) + np.cos(np.pi * x))

    flow = fs.darcy_flow(on_cells(conductivity, (96, 64)), mean=(1, -0.7), periodic=True)
    angle = np.linspace(0, 2 * np.pi, 400, endpoint=False)
    x, y = 0.3 + 0.4 * np.cos(angle), 0.2 + 0.4 * np.sin(angle)
    sample = flow.sample(x, y)
    tangential = (sample.v * np.cos(angle) - sample.u * np.sin(angle)) / conductivity(x, y)
    assert abs(tangential.mean()) < 1e-6 * abs(tangential).mean()


@pytest.mark.slow
def test_lognormal_medium_has_the_geometric_mean():
    logs = [
        np.log(
            fs.darcy_flow(fs.random_conductivity(48, log_variance=2, seed=seed)).attrs[
                "effective_conductivity"
            ]
        )
        for seed in range(12)
    ]
    assert_mean(logs, 0)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::flowstretch.TailWarning")
def test_weak_medium_has_the_exact_variances_and_integral_scale():
    variance, rows = 1e-4, []
    for seed in range(16):
        flow = fs.darcy_flow(
            fs.random_conductivity((512, 128), log_variance=variance, spacing=0.5, seed=seed)
        )
        starts = fs.inject(flow, 4000, seed=seed)
        shear = fs.trace(flow, starts, times=[60, 120], tolerance=1e-6).F[..., 0, 1]
        local, scale = flow.sample(*starts.T), fs.estimate(flow, seed=seed).correlation_length.value
        moments = [
            ((local.u - 1) ** 2).mean(),
            (local.v**2).mean(),
            (shear**2).mean("line").diff("time")[0] / 60,
        ]
        rows.append([*np.divide(moments, variance), scale])

    # The speed's correlation has a 1/r² tail, so the estimator's window holds only part of it.
    def within(window):
        k, angle = np.linspace(0, 9, 3000), np.linspace(0, np.pi / 2, 3000)[:, None]
        energy = k * np.exp(-(k**2) / 2) * np.sin(angle) ** 4
        share = integrate.simpson(energy * np.sinc(k * np.cos(angle) * window / np.pi), x=k)
        return window * integrate.simpson(share, x=angle[:, 0]) / (3 * np.pi / 16)

    assert within(200) == pytest.approx(8 / 3 * np.sqrt(np.pi / 2), rel=0.01)
    windowed = within(6 * np.mean(rows, axis=0)[3])
    print(np.mean(rows, axis=0), windowed)
    assert_mean(rows, [3 / 8, 1 / 8, np.sqrt(2 * np.pi), windowed])


@pytest.mark.filterwarnings("ignore:lines close in")
def test_shear_is_resolved_at_four_cells_a_length_and_the_report_tracks_the_error():
    fields = [fs.random_conductivity(32, log_variance=4, spacing=h, seed=0) for h in (0.25, 0.1)]
    flows = [fs.darcy_flow(field) for field in fields]
    coarse, fine = (
        sample.shear / sample.speed for sample in (f.sample(*32 * POINTS) for f in flows)
    )
    error = float(abs(coarse - fine).median())
    assert error <= 2e-3
    assert flows[0].attrs["resolved"]
    assert 1 / 3 < flows[0].attrs["shear_error"] * float(abs(fine).median()) / error < 3
    with pytest.warns(fs.ResolutionWarning, match="does not resolve"):
        assert not fs.darcy_flow(fields[0][::2, ::2]).attrs["resolved"]


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize("law", [{"log_variance": 9}, {"marginal": stats.gamma(0.5)}])
@pytest.mark.filterwarnings("ignore:lines close in")
def test_converges_in_strong_media(law, periodic):
    flow = fs.darcy_flow(fs.random_conductivity((96, 48), seed=1, **law), periodic=periodic)
    assert flow.attrs["residual"] <= 1e-9
    lines = fs.trace(flow, fs.inject(flow, 200, seed=0), distances=30)
    assert set(lines.status.values) <= {"ok", "left_domain"}
    assert (lines.orbit == "open").all()


@pytest.mark.filterwarnings("ignore:lines close in")
def test_one_very_steep_hole_does_not_slow_the_solver():
    K = fs.random_conductivity(32, log_variance=1, seed=0)
    hole = K * np.exp(-35 * np.exp(-((K.x - 16) ** 2 + (K.y - 16) ** 2) / 3))
    plain, steep = (fs.darcy_flow(each, periodic=True).attrs["iterations"] for each in (K, hole))
    assert steep <= 2 * plain


def test_a_solve_that_does_not_converge_raises(monkeypatch):
    monkeypatch.setattr(solver, "_MOST_ITERATIONS", 3)
    with pytest.raises(ArithmeticError, match="after 3 iterations"):
        fs.darcy_flow(fs.random_conductivity(16, log_variance=4, seed=0))


def test_periodic_only_while_the_coordinates_span_the_period(tmp_path):
    K = fs.random_conductivity((24, 16), log_variance=1, seed=0)
    K.to_netcdf(tmp_path / "k.nc")
    assert fs.darcy_flow(fs.read_conductivity(tmp_path / "k.nc")).periodic
    assert not fs.darcy_flow(K[:, :-1]).periodic
    with pytest.raises(ValueError, match="not periodic"):
        fs.darcy_flow(K[:, :50], periodic=True)
    with pytest.raises(ValueError, match="along x or along y"):
        fs.darcy_flow(K[:, :-1], mean=(1, 1))


def test_smoothing_filters_ln_k():
    layers = np.repeat([1.0, 20.0], 10)[:, None] * np.ones(12)
    # Across one smoothed step, ln u follows the normal distribution function.
    y = np.linspace(6, 14, 17)
    u = fs.darcy_flow(layers, smoothing=1.5).sample(5, np.r_[0, y]).u.values
    np.testing.assert_allclose(
        np.log(u[1:] / u[0]) / np.log(20), special.ndtr((y - 10) / 1.5), atol=2e-3
    )


@pytest.mark.parametrize(("value", "word"), [(-1, "negative"), (np.inf, "infinite")])
def test_bad_conductivity_is_located(value, word):
    K = np.ones((10, 12))
    K[3, 7] = value
    with pytest.raises(
        ValueError, match=f"{word} at 1 of 120 points, the first at x = 7.5, y = 3.5"
    ):
        fs.darcy_flow(K)


@pytest.mark.parametrize("marginal", [stats.gamma(0.1), stats.weibull_min(2), stats.randint(1, 4)])
def test_the_marginal_maps_the_same_gaussian_field(marginal):
    score = np.log(fs.random_conductivity(128, log_variance=1, seed=3)).values
    K = fs.random_conductivity(128, marginal=marginal, seed=3)
    np.testing.assert_allclose(K, marginal.ppf(special.ndtr(score)), rtol=1e-8)


@pytest.mark.parametrize(("size", "spacing"), [((24, 16), 0.5), ((21, 27), 1), ((40, 18), 2)])
def test_the_exponential_covariance_is_exact_on_any_grid(size, spacing):
    rows, lags = [], np.array([[0, 0], [0, 1], [1, 1], [-2, 3]])
    for seed in range(200):
        settings = {"covariance": "exponential", "spacing": spacing, "length_scale": (1.5, 1)}
        log = np.log(fs.random_conductivity(size, log_variance=4, seed=seed, **settings).values)
        rows.append([(log * np.roll(log, lag, (0, 1))).mean() for lag in lags])
    assert_mean(rows, 4 * np.exp(-spacing * np.hypot(*(lags / [1, 1.5]).T)))


def test_the_exponential_covariance_is_solved_as_it_is():
    K = fs.random_conductivity((24, 12), log_variance=4, covariance="exponential", seed=1)
    assert fs.darcy_flow(K).attrs["cell_size"] == (0.25, 0.25)


@pytest.mark.parametrize(
    ("covariance", "law"),
    [("gaussian", lambda r: np.exp(-(r**2) / 2)), ("exponential", lambda r: np.exp(-r))],
)
@pytest.mark.filterwarnings("ignore::flowstretch.ResolutionWarning")
def test_log_conductivity_has_its_covariance(covariance, law):
    rows = []
    for seed in range(20):
        settings = {"length_scale": (2 * 2**0.5, 2**0.5), "angle": np.pi / 4, "spacing": 0.125}
        log = np.log(
            fs.random_conductivity(64, log_variance=3, covariance=covariance, seed=seed, **settings)
        ).values
        rows.append([(log * np.roll(log, shift, (0, 1))).mean() for shift in (0, (8, 8), (-8, 8))])
    assert_mean(rows, 3 * law(np.array([0, 0.5, 1])))
