import re
import tracemalloc

import numpy as np
import pytest
import xarray as xr
from support import SIGMAS, gridded

import flowstretch as fs
from flowstretch.validation.split import split_flow


def test_traced_curves_match_those_made_step_by_step(flow, report):
    traced = report.curves.sel(source="traced")
    lines = fs.trace(flow, fs.inject(flow, 1000, seed=9), times=traced.time[::8])
    with pytest.warns(fs.StrandWarning):
        own = fs.elongation_curves(lines)
    name = "geometric_elongation"
    widths = [np.log(each[f"{name}_high"] / each[f"{name}_low"]) for each in (own, traced)]
    assert (abs(np.log(own[name] / traced[name])) < np.hypot(*xr.align(*widths))).all()
    assert report.frames.passed
    assert 100 < traced.time[-1] < 256


def test_the_halves_have_equal_flux_and_share_no_streamline(flow):
    rng = np.random.default_rng(0)
    halves = split_flow(flow, 500, rng)
    psi = flow.sample(*halves.injector.draw(2000, rng).T).psi.values
    first, second = (psi[halves.half_of(psi) == half] % 64 for half in (0, 1))
    assert first.max() < second.min()
    assert len(first) + len(second) == 2000
    assert abs(len(first) / 2000 - 0.5) < SIGMAS * 0.5 * np.sqrt(1 / 2000 + 1 / 512)


@pytest.mark.slow
def test_is_the_same_in_micromodel_units(report):
    micro = fs.spectral_flow(
        (256e-6, 64e-6), velocity_std=0.4e-9, mean=(1e-9, 0), length_scale=1e-6, seed=1
    )
    small = fs.validate(micro, lines=500, walkers=4000, seed=3)
    np.testing.assert_allclose(small.curves.time, 1e3 * report.curves.time, rtol=1e-4)
    np.testing.assert_allclose(
        small.curves.geometric_elongation, report.curves.geometric_elongation, rtol=1e-3
    )
    assert tuple(small.statistics.beta) == pytest.approx(tuple(report.statistics.beta), rel=1e-3)


def test_saves_whole(report, tmp_path):
    report.to_netcdf(tmp_path / "report.nc")
    opened = fs.load(tmp_path / "report.nc")
    assert repr(opened) == repr(report)
    xr.testing.assert_identical(opened.statistics.dataset, report.statistics.dataset)
    xr.testing.assert_identical(opened.frames.dataset, report.frames.dataset)
    xr.testing.assert_identical(opened.scene, report.scene)
    attrs = xr.load_dataset(tmp_path / "report.nc").attrs
    assert (attrs["seed"], attrs["flow_seed"], attrs["format_version"]) == (3, 1, 12)
    assert attrs["flowstretch_version"] == fs.__version__
    assert len(opened.plot().axes) == 7


def test_every_other_result_saves_too(flow, starts, report, tmp_path):
    lines = fs.trace(flow, starts, times=[1, 2], frame="cartesian")
    walks = fs.LevyWalk.from_statistics(report.statistics).simulate([1, 2], walkers=50)
    arrays = (
        fs.elongation(lines, [0, 1]),
        fs.elongation_pdf(walks, 2),
        fs.random_conductivity(16, log_variance=1),
    )
    for result in (
        *arrays,
        lines,
        walks,
        fs.elongation_curves(lines),
        report.statistics,
        report.frames,
    ):
        result.to_netcdf(tmp_path / "result.nc")
        opened = fs.load(tmp_path / "result.nc")
        assert type(opened) is type(result)
        pair = (
            each if isinstance(each, xr.Dataset | xr.DataArray) else each.dataset
            for each in (opened, result)
        )
        xr.testing.assert_identical(*pair)
    lines.assign_attrs(format_version=99).to_netcdf(tmp_path / "future.nc")
    with pytest.raises(ValueError, match="upgrade"):
        fs.load(tmp_path / "future.nc")


def bounded(flow, width, height):
    return fs.Flow.from_streamfunction(
        gridded(flow, np.arange(0, width, 0.25), np.arange(0, height, 0.25)).psi
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "words"),
    [
        (fs.cellular_flow, "closed lines"),
        (fs.vortex_flow, "closed lines"),
        (fs.shear_flow, "not random"),
        (lambda: fs.Flow.from_modes([], [], [], (1, 1)), "same everywhere"),
        # 3 % of its lines are open, so a sample may or may not find enough of them.
        (lambda: fs.spectral_flow(32, velocity_std=1, mean=(0, 0), seed=0), "closed lines|short"),
        (lambda: bounded(fs.kraichnan_flow(32, velocity_std=0.3, seed=0), 12, 12), "too short"),
    ],
)
def test_flows_outside_the_model_are_inconclusive(make, words, tmp_path):
    result = fs.validate(make(), lines=100, walkers=500, seed=0)
    assert result.verdicts["levy"] == "inconclusive"
    assert re.search(words, result.verdicts["levy"].reason)
    assert result.frames.passed
    assert np.isfinite(result.curves.geometric_elongation.sel(source="traced")).all()
    result.plot().savefig(tmp_path / "figure.png")
    result.to_netcdf(tmp_path / "report.nc")
    assert repr(fs.load(tmp_path / "report.nc")) == repr(result)


@pytest.mark.slow
def test_an_oblique_mean_flow_stretches_like_a_straight_one(report):
    flow = fs.spectral_flow((160, 128), velocity_std=0.4, mean=(-0.6, 0.8), seed=4)
    oblique = fs.validate(flow, lines=500, times=report.curves.time[15:26], walkers=500, seed=0)
    pair = [each.curves.sel(source="traced") for each in (oblique, report)]
    widths = xr.align(
        *(np.log(c.geometric_elongation_high / c.geometric_elongation_low) for c in pair)
    )
    assert (
        abs(np.log(pair[0].geometric_elongation / pair[1].geometric_elongation)) < np.hypot(*widths)
    ).all()


@pytest.mark.slow
def test_times_beyond_the_box_are_warned_of(flow):
    with pytest.warns(fs.WrapWarning, match="not judged"):
        fs.validate(flow, lines=50, times=[1, 1000], walkers=100, seed=0)


@pytest.mark.slow
def test_memory_does_not_grow_with_lines(flow):
    peaks = []
    for lines in (10_000, 200_000):
        tracemalloc.start()
        fs.validate(flow, lines=lines, times=np.geomspace(0.1, 3, 50), seed=0)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]
