"""What a field that is too small for a verdict still gives, and what it says would be enough."""

import re

import numpy as np
import pytest
import xarray as xr
from support import SIGMAS, flow_of, gridded

import flowstretch as fs

QUICK = {"models": ["segment"], "walkers": 2000, "seed": 0}


def crop(size, seed):
    flow = fs.spectral_flow([8 * (side // 8 + 2) for side in size], velocity_std=0.5, seed=seed)
    data = gridded(flow, *(np.arange(0, side, 0.25) for side in size))[["u", "v"]]
    return data.drop_attrs()


def validated(data, **settings):
    return fs.validate(fs.Flow.from_velocity(data, smoothing=0), **QUICK | settings)


@pytest.fixture(scope="module")
def report():
    return validated(crop((24, 12), seed=0))


def test_it_gets_its_own_elongation_and_each_ratio(report):
    assert report.verdicts["segment"] == "inconclusive"
    assert "This describes this field, and not the medium" in report.describe(full=True)
    walk, traced = (report.curves.geometric_elongation.sel(source=s) for s in ("segment", "traced"))
    np.testing.assert_allclose(
        report.ratios.geometric_elongation.sel(model="segment"), walk / traced
    )
    assert (
        f"{float(walk[-1] / traced[-1]):.2f}"
        in report.describe(full=True).partition("field alone")[2]
    )


def test_it_leads_with_its_parameters_and_its_elongation(report):
    titles = "Parameters along", "Elongation at", "Verdicts", "What a verdict needs"
    places = [repr(report).index(title) for title in titles]
    assert places == sorted(places)
    assert places[0] == 0


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::flowstretch.FlowstretchWarning")
def test_the_decorrelation_length_of_a_tiny_field_has_an_honest_interval():
    def length(size, seed, **settings):
        flow = fs.darcy_flow(fs.random_conductivity(size, log_variance=1, seed=seed), **settings)
        return fs.estimate(flow, samples=20_000 * (size[0] // 16), seed=1).decorrelation_length

    true, count = length((512, 64), 0).value, 30
    tiny = [length((16, 8), seed, periodic=False) for seed in range(1, count + 1)]
    misses = sum(each.high < true or each.low > true for each in tiny)
    assert misses <= 0.05 * count + SIGMAS * np.sqrt(0.05 * 0.95 * count)


def widening_channel(**settings):
    """Its speed falls to a third along it, so the starts that have room ahead are the fast ones."""
    x, y = np.arange(0, 24, 0.125), np.arange(-9, 9, 0.125)
    flow = flow_of(lambda x, y: np.tanh(y / (1.5 + x / 8) + 0.2 * np.sin(x)), x, y)
    return fs.validate(flow, lines=2000, walkers=4000, seed=0, **settings)


def test_walkers_start_as_the_lines_do():
    report = widening_channel()
    first = report.curves.distance_variance.isel(time=0)
    # At first it is var(V₀)·t². The classes of speed, and 4000 walkers, leave a few percent.
    np.testing.assert_allclose(first / first.sel(source="traced"), 1, rtol=0.1)
    assert 0.2 < report.curves.start_share < 0.3
    assert re.search(r"start in the 2\d% of the flux", repr(report))


def test_earlier_times_use_more_of_the_field():
    curves = widening_channel(times=[0.05, 0.1], models=[]).curves
    assert curves.start_share > 0.95
    assert curves.time.size == 2


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::flowstretch.ResolutionWarning")
def test_a_mild_map_with_inactive_corners_gets_a_report():
    y, x = np.mgrid[:22, :25]
    K = 45 - 29 * np.exp(-((x / 8) ** 2) - (y / 9) ** 2)
    K -= 12 * np.exp(-((x / 5) ** 2) - ((y - 21) / 4) ** 2)
    K[0, 0] = K[0, -1] = K[-2, 0] = K[-1] = 0
    report = fs.validate(fs.darcy_flow(K), seed=1)
    assert report.verdicts["levy"] == "inconclusive"
    assert "shear law" in report.verdicts["levy"].reason
    assert (abs(np.log(report.ratios.geometric_elongation)) < np.log(2)).all()


def test_a_short_field_is_told_to_be_longer_and_not_to_be_repeated(report):
    needs = report.needs
    assert needs.longer > 2
    assert needs.fields == 0
    assert (needs.length, needs.width) == pytest.approx((23.75 * needs.longer, 11.75 * needs.wider))
    assert "What a verdict needs" in repr(report)
    assert report.summary()["needs"]["longer"] == needs.longer


@pytest.mark.slow
def test_length_is_along_the_flow():
    data = crop((24, 12), seed=0)
    turned = xr.Dataset({"u": data.v, "v": data.u}).rename(x="y", y="x")
    needs = validated(turned).needs
    assert needs.length / needs.longer == pytest.approx(23.75)


def test_needs_are_saved(report, tmp_path):
    report.to_netcdf(tmp_path / "report.nc")
    assert fs.load(tmp_path / "report.nc").needs == report.needs


@pytest.mark.slow
def test_a_narrower_margin_needs_more_area(report):
    strict = validated(crop((24, 12), seed=0), margin=1.1).needs
    assert strict.length * strict.width > 2 * report.needs.length * report.needs.width
    assert strict.lines > 2 * report.needs.lines


@pytest.mark.slow
def test_a_large_field_is_told_of_its_times_and_lines():
    flow = fs.spectral_flow((512, 128), velocity_std=0.5, seed=0)
    needs = fs.validate(flow, times=[1, 2, 4], lines=100, **QUICK).needs
    assert needs.needs_times
    assert needs.time > 20
    assert needs.lines >= 2000
    assert needs.longer == needs.wider == 1


@pytest.mark.parametrize("flow", [fs.shear_flow, fs.cellular_flow])
def test_no_size_is_named_where_none_would_help(flow):
    assert fs.validate(flow(), lines=100, **QUICK).needs is None


@pytest.mark.slow
def test_a_field_of_the_size_that_is_named_gets_a_verdict():
    verdicts = []
    for seed in range(5):
        needs = validated(crop((48, 12), seed)).needs
        large = validated(crop((needs.length, needs.width), 100 + seed), lines=needs.lines)
        verdicts.append(large.verdicts["segment"])
    assert verdicts.count("inconclusive") <= 1


@pytest.mark.slow
def test_as_many_fields_as_are_named_get_a_verdict():
    needs = validated(crop((96, 12), seed=0)).needs
    flows = (fs.Flow.from_velocity(crop((96, 12), k + 1), smoothing=0) for k in range(needs.fields))
    report = fs.validate(flows, models=["segment"], lines=-(-needs.lines // needs.fields), seed=0)
    assert report.verdicts["segment"] == "agrees"
    assert report.needs is None
