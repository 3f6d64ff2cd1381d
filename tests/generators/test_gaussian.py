import numpy as np
import pytest
from scipy import special
from support import assert_mean, rotation, run_python

import flowstretch as fs

MAKERS = {
    "spectral": lambda **kw: fs.spectral_flow((64, 64), **kw),
    "kraichnan": lambda **kw: fs.kraichnan_flow(128, **kw),
}
POINTS = np.random.default_rng(0).uniform(0, 64, (4000, 2))


def matern(r, nu=4.5):
    z = np.sqrt(2 * nu) * r
    return 2 ** (1 - nu) / special.gamma(nu) * z**nu * special.kv(nu, z)


@pytest.mark.parametrize("maker", MAKERS)
@pytest.mark.parametrize(
    ("spectrum", "covariance"),
    [
        ("gaussian", lambda r: np.exp(-(r**2) / 2)),
        ("matern", matern),
        ("shell", special.j0),
        (lambda q: np.exp(-(q**2)), lambda r: np.exp(-(r**2) / 4)),
    ],
    ids=["gaussian", "matern", "shell", "function"],
)
def test_velocity_covariance_follows_from_that_of_psi(maker, spectrum, covariance):
    lags = np.array([0.01, 0.7, 1.5])
    # ⟨u(0) u(r e_x)⟩ = −C′(r)/r
    exact = (covariance(lags - 1e-3) - covariance(lags + 1e-3)) / lags
    products = []
    for seed in range(24):
        flow = MAKERS[maker](velocity_std=0.3, mean=(0, 0), spectrum=spectrum, seed=seed)
        u = flow.sample(POINTS[:, :1] + lags - lags[0], POINTS[:, 1:]).u.values
        products.append((u * u[:, :1]).mean(axis=0))
    assert_mean(products, 0.09 * exact / exact[0], slack=0.09 * 0.01)  # lags are short by 0.01


@pytest.mark.parametrize("maker", MAKERS)
def test_anisotropy_rotation_and_an_oblique_mean(maker):
    moments = []
    for seed in range(24):
        flow = MAKERS[maker](
            velocity_std=0.5, mean=(1, -2), length_scale=(2, 1), angle=0.5, seed=seed
        )
        sample = flow.sample(*POINTS.T)
        along, across = (np.c_[sample.u - 1, sample.v + 2] @ rotation(0.5)).T
        moments.append(
            [part.mean() for part in (along, across, along**2, across**2, along * across)]
        )
    assert_mean(moments, [0, 0, 0.4, 0.1, 0])


def test_power_law_has_its_energy_spectrum():
    spectrum = fs.Spectrum.power_law(2, (1, 3))
    flow = fs.kraichnan_flow(4000, velocity_std=1, spectrum=spectrum, seed=0)
    k = np.sort(np.pi * np.hypot(*flow.field.table[:, :2].T))
    np.testing.assert_allclose((1 - 1 / k) * 1.5, np.linspace(0, 1, 4000), atol=1 / 2000)


def test_velocity_is_divergence_free_by_finite_differences(flow):
    x, y, h = *POINTS[:200].T, 1e-4
    du = flow.sample(x + h, y).u - flow.sample(x - h, y).u
    dv = flow.sample(x, y + h).v - flow.sample(x, y - h).v
    assert abs(du + dv).max() < 1e-6 * abs(du).max()


def test_a_finer_grid_refines_the_same_flow():
    coarse, fine = (MAKERS["spectral"](velocity_std=1, spacing=h, seed=5) for h in (0.25, 0.16))
    np.testing.assert_allclose(coarse.sample(*POINTS.T).u, fine.sample(*POINTS.T).u, atol=1e-4)


@pytest.mark.slow
def test_the_recorded_seed_gives_the_same_bits_in_another_process():
    flow = MAKERS["spectral"](velocity_std=1)
    code = f"""
    import flowstretch as fs
    flow = fs.spectral_flow((64, 64), velocity_std=1, seed={flow.attrs["seed"]})
    print(float(flow.sample(3, 4).u))
    """
    assert float(run_python(code)) == float(flow.sample(3, 4).u)


@pytest.mark.parametrize(
    ("settings", "culprit"), [({"size": 64, "spacing": 1}, "grid"), ({"size": 3}, "box")]
)
def test_warns_of_lost_variance(settings, culprit):
    with pytest.warns(fs.ResolutionWarning, match=f"the {culprit} misses") as caught:
        fs.spectral_flow(velocity_std=1, **settings)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("settings", "error", "words"),
    [
        ({"size": (10, -1)}, ValueError, "size must be positive"),
        ({"size": (1e6, 1e6)}, MemoryError, "GB"),
        ({"velocity_std": np.nan}, ValueError, "velocity_std"),
        ({"mean": 1}, ValueError, "mean must be a pair"),
        ({"spectrum": "gauss"}, ValueError, "'gaussian'"),
        ({"spectrum": fs.Spectrum.matern(1.5)}, ValueError, "too rough"),
        ({"spectrum": lambda q: -q}, ValueError, "negative"),
        ({"seed": 1.5}, TypeError, "seed"),
    ],
)
def test_bad_arguments(settings, error, words):
    with pytest.raises(error, match=words):
        fs.spectral_flow(**{"size": 32, "velocity_std": 1} | settings)


@pytest.mark.slow
def test_weak_flow_has_the_exact_shear_variance_and_integral_scale():
    variances, scales, std, t = [], [], 0.01, np.array([50, 100])
    for seed in range(12):
        flow = fs.spectral_flow((256, 128), velocity_std=std, seed=seed)
        lines = fs.trace(flow, fs.inject(flow, 500, seed=seed), times=t, tolerance=1e-6)
        # The increment is free of the constant that the start contributes.
        variances.append(float((lines.F[..., 0, 1] ** 2).mean("line").diff("time")[0]))
        with pytest.warns(fs.TailWarning):
            scales.append(fs.estimate(flow, samples=200_000, seed=seed).correlation_length.value)
    assert_mean(variances, 3 * np.sqrt(2 * np.pi) * std**2 * 50)
    assert_mean(scales, np.sqrt(np.pi / 2))
