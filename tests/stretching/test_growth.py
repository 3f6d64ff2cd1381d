import numpy as np
import pytest
import xarray as xr
from scipy import stats

import flowstretch as fs

ANGLES = np.pi * ((np.arange(4000) + 0.5) / 4000 - 0.5)


def sheared(shear, times):
    F = np.zeros((*shear.shape, 2, 2))
    F[..., 0, 0], F[..., 1, 1], F[..., 0, 1] = 1, 1, shear
    return xr.Dataset(
        {"F": (("line", "time", "i", "j"), F, {"frame": "streamline"})}, {"time": times}
    )


def test_local_slope_and_window_of_a_broken_power_law(tmp_path):
    times = np.r_[0, np.geomspace(1, 1e4, 17)]
    lines = sheared(1e6 * np.ones((40, 1)) * np.minimum(times**1.5, 100 * times**0.5), times)
    for of in ("mean", "geometric"):
        result = fs.growth(lines, of=of)
        assert result.window == pytest.approx((1e3, 1e4))
        assert result.exponent.value == pytest.approx(0.5)
        np.testing.assert_allclose(result.local_slope.sel(time=slice(1, 50)), 1.5, atol=1e-6)
    early = fs.growth(lines, window=(2, 50))
    assert early.exponent.value == pytest.approx(1.5, abs=1e-6)
    early.to_netcdf(tmp_path / "growth.nc")
    assert repr(fs.load(tmp_path / "growth.nc")) == repr(early)
    with pytest.raises(ValueError, match="two times within the window"):
        fs.growth(lines, window=(2e4, 3e4))


def test_the_exponents_interval_covers_that_of_brownian_motion():
    rng, times = np.random.default_rng(0), np.geomspace(1, 10, 6)
    paths = 1e6 * np.cumsum(
        rng.normal(size=(100, 1000, 6)) * np.sqrt(np.diff(times, prepend=0)), -1
    )
    covered = sum(
        (e := fs.growth(sheared(each, times)).exponent).low < 0.5 < e.high for each in paths
    )
    assert stats.binomtest(covered, 100, 0.95).pvalue > 1e-4


@pytest.mark.slow
def test_density_and_moments_match_a_sum_over_angles(flow):
    lines = fs.trace(flow, fs.inject(flow, 1000, seed=0), times=[0, 1.5], frame="cartesian")
    lengths = fs.elongation(lines.isel(line=lines.orbit != "closed"), ANGLES)
    moments = fs.elongation_moments(lines, [0.5, 1.7])
    np.testing.assert_allclose(
        moments.moment, (lengths**moments.order).mean(["line", "angle"]).T, rtol=1e-9
    )
    pdf = fs.elongation_pdf(lines, 1.5, bins=20)
    ratio = np.sqrt(float(pdf.elongation[1] / pdf.elongation[0]))
    counted = np.histogram(
        lengths.sel(time=1.5),
        np.r_[pdf.elongation / ratio, ratio * pdf.elongation[-1:]],
        density=True,
    )[0]
    np.testing.assert_allclose(pdf, counted, atol=1e-3)
    with pytest.raises(ValueError, match=r"nearest to 1\.4 is 1\.5"):
        fs.elongation_pdf(lines, 1.4)


@pytest.mark.slow
def test_moments_that_do_not_exist_are_warned_of():
    walks = fs.LevyWalk(stats.gamma(2.5)).simulate(5, walkers=50_000, seed=0)
    with pytest.warns(fs.TailWarning, match=r"order 2\.5, 3 do not exist"):
        assert fs.elongation_moments(walks, [0.5, 2.5, 3]).exists.values.tolist() == [
            True,
            False,
            False,
        ]
    with pytest.warns(fs.TailWarning, match="rest on a few lines"):
        fs.elongation_moments(walks.drop_attrs(deep=False), 6)


@pytest.mark.parametrize("frame", ["streamline", "cartesian"])
def test_strip_angle_in_circular_shear(frame):
    lines = fs.trace(fs.vortex_flow(), [0, 1], times=[0, 2, 50], frame=frame)
    for angle in (0.3, np.pi / 2, -1):
        exact = np.arctan2(np.sin(angle), np.cos(angle) + 0.5 * lines.time * np.sin(angle))
        np.testing.assert_allclose(fs.strip_angle(lines, angle)[0], exact, atol=1e-7)
