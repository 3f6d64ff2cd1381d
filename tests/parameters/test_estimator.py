import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import synthetic_lines

import flowstretch as fs


@pytest.mark.parametrize(
    ("speeds", "beta", "length", "exponent"),
    [
        (stats.gamma(1.3), 1.3, 1.0, 1.0),
        (stats.gamma(2.5, scale=1e-9), 2.5, 2.0, 0.0),
        (stats.gamma(4.5), 4.5, 2.0, 0.7),
        (stats.weibull_min(2), 2, 1.5, -0.5),
        (stats.beta(3.5, 2), 3.5, 1.0, 1.5),
    ],
)
def test_recovers_known_values(speeds, beta, length, exponent):
    result = fs.estimate(synthetic_lines(speeds, length=length, exponent=exponent))
    assert result.correlation_length.value == pytest.approx(length, rel=0.05)
    assert result.beta.value == pytest.approx(beta, rel=0.1)
    assert result.shear_exponent.value == pytest.approx(exponent, abs=0.05)
    exact = {
        "speed_scale": speeds.mean(),
        "shear_scale": 0.7,
        "sign_balance": 0,
        "sign_memory": 2 / np.pi * np.arcsin(np.exp(-length)),
    }
    for name, value in exact.items():
        estimate = getattr(result, name)
        assert abs(estimate.value - value) < estimate.high - estimate.low, name  # 4 errors
    assert result.assumptions["power_law"].holds
    pdf = result.speed_pdf
    assert float((pdf * pdf.class_width).sum()) == pytest.approx(1)
    core = pdf.where(pdf.class_samples > 20_000, drop=True)
    np.testing.assert_allclose(core, speeds.pdf(core.speed), rtol=4 * np.sqrt(4 * length / 20_000))


@pytest.mark.parametrize("spread", [0.5, 2])
def test_a_lognormal_tail_is_no_power_law(spread):
    with pytest.warns(fs.TailWarning, match="drifts"):
        assert (
            fs.estimate(synthetic_lines(stats.lognorm(spread))).assumptions["power_law"].holds
            is False
        )


def test_values_outside_the_model_are_not_clamped():
    lines = synthetic_lines(stats.gamma(0.6), exponent=3.5)
    result = fs.estimate(lines.assign(shear=abs(lines.shear)))
    assert result.beta.value == pytest.approx(0.6, rel=0.1)
    assert result.shear_exponent.value == pytest.approx(3.5, abs=0.05)
    assert result.assumptions["finite_transit"].holds is False
    assert result.assumptions["balanced_signs"].holds is False


@pytest.mark.parametrize("shape", [(1, 200), (500, 20)])
@pytest.mark.filterwarnings("ignore::flowstretch.TailWarning")
def test_says_when_the_record_is_too_short(shape):
    with pytest.warns(fs.ShortRecordWarning):
        fs.estimate(synthetic_lines(stats.gamma(2), length=5, shape=shape))


@pytest.mark.filterwarnings("ignore::flowstretch.TailWarning")
def test_says_when_lines_never_forget_their_speed():
    """A level of each line's own holds a tenth of the variance, so the integral has no limit."""
    lines = synthetic_lines(stats.lognorm(1), shape=(1000, 400))
    levels = stats.lognorm(1 / 3).ppf((np.arange(1000) + 0.5) / 1000)
    levels = xr.DataArray(np.random.default_rng(0).permutation(levels), dims="line")
    with pytest.warns(fs.ModelWarning, match="does not decorrelate"):
        fs.estimate(lines.assign(speed=lines["speed"] * levels))


def test_says_when_samples_are_too_far_apart():
    with pytest.warns(fs.ResolutionWarning):
        fs.estimate(synthetic_lines(stats.gamma(2)).isel(distance=slice(None, None, 16)))


def test_closed_lines_and_missing_samples_are_left_out():
    lines = synthetic_lines(stats.gamma(2), shape=(100, 2000))
    lines["speed"][::2, 1500:] = np.nan
    lines["orbit"] = "line", ["open"] * 100
    loops = (lines.drop_vars("orbit") * 9).assign(orbit=("line", ["closed"] * 100))
    mixed = fs.estimate(xr.concat([lines, loops], "line").transpose("distance", "line"))
    assert tuple(mixed.beta) == tuple(fs.estimate(lines).beta)
    assert mixed.dataset.closed_share == 0.5
    with pytest.raises(ValueError, match="all lines are closed"):
        fs.estimate(loops)


@pytest.mark.filterwarnings("ignore::flowstretch.TailWarning")
def test_repeating_lines_does_not_narrow_the_intervals(flow):
    lines = fs.trace(flow, fs.inject(flow, 200, seed=0), distances=np.arange(0, 100, 0.25))
    once, often = (fs.estimate(xr.concat([lines] * n, "line")).speed_scale for n in (1, 9))
    assert often.high - often.low == pytest.approx(once.high - once.low, rel=0.2)


@pytest.mark.filterwarnings("ignore::flowstretch.TailWarning")
def test_gaussian_flow_has_a_rician_speed_and_shear_that_ignores_it():
    result = fs.estimate(fs.spectral_flow((512, 128), velocity_std=0.25, seed=0), seed=0)
    speed = stats.rice(4, scale=0.25)
    exact = {"speed_scale": speed.moment(2) / speed.mean(), "shear_exponent": 0, "shear_scale": 0.5}
    for name, value in exact.items():
        estimate = getattr(result, name)
        assert abs(estimate.value - value) < estimate.high - estimate.low, name
    assert result.assumptions["flux_weighting"].holds
    assert result.assumptions["linear_shear"].holds is False


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda d: d.rename(distance="time"), "`distances` and not `times`"),
        (lambda d: d.assign_coords(distance=d.distance**2), "evenly spaced"),
        (lambda d: d.drop_vars("shear"), "needs shear"),
        (lambda d: d.assign(speed=-d.speed), "negative"),
        (lambda d: d.assign(speed=d.speed * 0 + 1), "the same everywhere"),
        (lambda d: d * np.nan, "too short"),
    ],
)
def test_bad_lines(change, words):
    with pytest.raises(ValueError, match=words):
        fs.estimate(change(synthetic_lines(stats.gamma(2), shape=(4, 100))))


@pytest.mark.filterwarnings("ignore::flowstretch.TailWarning")
def test_a_record_too_short_for_its_integral_still_has_a_decorrelation_length():
    with pytest.warns(fs.ShortRecordWarning):
        result = fs.estimate(synthetic_lines(stats.gamma(2), length=3, shape=(3000, 40)))
    assert np.isnan(tuple(result.correlation_length)).all()
    length = result.decorrelation_length  # that of an exponential is its integral scale
    assert abs(length.value - 3) < length.high - length.low < 1
    table = result.to_dataframe()
    assert tuple(table.loc["decorrelation_length", ["value", "low", "high"]]) == tuple(length)
    assert "too short" in table.loc["correlation_length", "not_measurable"]
