"""`mixing_curves` and `diffusive_blob`, against exact results and plain quadrature."""

import numpy as np
import pytest
import xarray as xr
from scipy import optimize, stats
from support import SIGMAS, flow_of

import flowstretch as fs

WIDTH, D = 0.1, 1e-3
TIMES = np.geomspace(0.1, 30, 12)
CURVES = "peak_concentration", "squared_concentration", "dissipation", "dilution_index"


def lamellar(stretching, squared_elongation, diffusivity=D):
    """The four curves, averaged over the first axis."""
    q = 1 + 4 * diffusivity / WIDTH**2 * stretching
    return (
        np.mean(q**-0.5, 0),
        WIDTH * np.sqrt(np.pi / 2) * np.mean(q**-0.5, 0),
        np.sqrt(np.pi / 2) * diffusivity / WIDTH * np.mean(squared_elongation * q**-1.5, 0),
        np.sqrt(np.pi * np.e) * WIDTH * np.exp(np.mean(np.log(q), 0) / 2),
    )


def in_shear(times=TIMES, **settings):
    return fs.trace(fs.shear_flow(1.5), [(0, -1)], times=times, **{"mixing": True} | settings)


@pytest.mark.parametrize("frame", ["streamline", "cartesian"])
def test_a_strip_across_a_shear(frame):
    curves = fs.mixing_curves(in_shear(frame=frame), width=WIDTH, diffusivity=D, angle=np.pi / 2)
    exact = lamellar((TIMES + 0.75 * TIMES**3)[None], 1 + 2.25 * TIMES**2)
    np.testing.assert_allclose([curves[name] for name in CURVES], exact, rtol=1e-6)
    time = optimize.brentq(lambda t: t + 0.75 * t**3 - WIDTH**2 / (4 * D), 0, 9)
    assert curves.median_mixing_time == pytest.approx(time, rel=3e-3)
    np.testing.assert_array_equal(curves.mixed_share, time < TIMES)


@pytest.mark.parametrize("frame", ["streamline", "cartesian"])
def test_a_slanted_strip_in_an_oblique_shear(frame):
    # ψ = n + sin n along n = 0.6 y − 0.8 x, so the flow heads along (0.6, 0.8), with σ = −sin n.
    x = y = np.arange(-3, 9, 0.1)
    flow = flow_of(lambda x, y: (n := 0.6 * y - 0.8 * x) + np.sin(n), x, y)
    times, shear, across, along = TIMES[:7], -np.sin(0.9), np.sin(0.7), np.cos(0.7)
    lines = fs.trace(flow, [(0, 1.5)], times=times, frame=frame, mixing=True)
    curves = fs.mixing_curves(lines, width=WIDTH, diffusivity=D, angle=0.7)
    tilt = shear * across * times
    stretching = times * (1 + along * tilt + tilt**2 / 3)
    exact = lamellar(stretching[None], (along + tilt) ** 2 + across**2)
    np.testing.assert_allclose([curves[name] for name in CURVES], exact, rtol=1e-4)


def test_all_angles_and_several_diffusivities():
    curves = fs.mixing_curves(in_shear(), width=WIDTH, diffusivity=[D, 1e-5])
    angles = np.pi * (np.arange(200_000)[:, None] + 0.5) / 200_000
    x, y = np.cos(angles), np.sin(angles)
    stretching = TIMES + 1.5 * x * y * TIMES**2 + 0.75 * y**2 * TIMES**3
    for diffusivity in (D, 1e-5):
        own = curves.sel(diffusivity=diffusivity)
        exact = lamellar(stretching, (x + 1.5 * TIMES * y) ** 2 + y**2, diffusivity)
        np.testing.assert_allclose([own[name] for name in CURVES], exact, rtol=1e-6)
        mixed = np.mean(4 * diffusivity * stretching > WIDTH**2, axis=0)
        np.testing.assert_allclose(own.mixed_share, mixed, atol=2e-5)
        half = fs.mixing_curves(
            in_shear(float(own.median_mixing_time)), width=WIDTH, diffusivity=diffusivity
        )
        assert half.mixed_share.item() == pytest.approx(0.5, abs=0.005)


def test_the_curves_agree_with_each_other(flow, starts):
    """The dissipation is half the decay of ∫c², and the mean of c over the mass is ∫c² over it."""
    times = np.linspace(4, 4.2, 11)
    lines = fs.trace(flow, starts, times=times, mixing=True)
    curves = fs.mixing_curves(lines, width=WIDTH, diffusivity=D)
    decay = -curves.squared_concentration.differentiate("time", edge_order=2)
    np.testing.assert_allclose(2 * curves.dissipation, decay, rtol=1e-3)
    shares = curves.concentration_pdf * curves.class_width
    np.testing.assert_allclose(shares.sum("concentration"), 1, atol=1e-4)
    mean = curves.squared_concentration / (np.sqrt(np.pi) * WIDTH)
    np.testing.assert_allclose(shares.dot(curves.concentration), mean, rtol=0.01)


@pytest.mark.slow
def test_intervals_cover_the_value_of_many_walkers():
    walk, names = fs.LevyWalk(stats.gamma(3.5)), ["squared_concentration", "median_mixing_time"]

    def curves(walkers, seed):
        lines = walk.simulate(np.geomspace(0.3, 30, 5), walkers=walkers, seed=seed, mixing=True)
        return fs.mixing_curves(lines, width=WIDTH, diffusivity=2e-4, theory="lamellar").isel(
            time=-1
        )

    truth, runs = curves(100_000, 0), xr.concat([curves(500, 1 + k) for k in range(60)], "run")
    for name in names:
        half = (runs[f"{name}_high"] - runs[f"{name}_low"]).mean() / 2
        scatter = np.sqrt(((runs[name] - truth[name]) ** 2).mean())
        assert half / scatter == pytest.approx(2.04, rel=SIGMAS / np.sqrt(120))


def test_no_median_is_read_between_times_that_are_far_apart():
    curves = fs.mixing_curves(in_shear([0.01, 100]), width=WIDTH, diffusivity=D)
    assert curves.median_mixing_time.isnull()


def test_lines_without_the_integral():
    times = np.linspace(0, 10, 201)
    exact, summed = (
        fs.mixing_curves(in_shear(times, mixing=each), width=WIDTH, diffusivity=D)
        for each in (True, False)
    )
    np.testing.assert_allclose(summed.squared_concentration, exact.squared_concentration, rtol=1e-3)
    with pytest.warns(fs.ResolutionWarning, match="mixing=True"):
        fs.mixing_curves(in_shear([1, 3, 9], mixing=False), width=WIDTH, diffusivity=D)
    with pytest.warns(fs.ResolutionWarning, match="mixing=True"):
        fs.mixing_curves(in_shear([100, 101, 102], mixing=False), width=WIDTH, diffusivity=D)
    with pytest.raises(ValueError, match="mixing=True"):
        fs.mixing_curves(in_shear(5, mixing=False), width=WIDTH, diffusivity=D)


def test_nothing_is_given_after_merging_unless_asked_and_bad_input_refused(flow, starts):
    lines = fs.trace(flow, starts, times=[1, 50], mixing=True)
    solute = {"width": WIDTH, "diffusivity": [1e-2, 1e-5]}
    with pytest.warns(fs.MixingWarning, match="for D = 0.01, so"):
        curves = fs.mixing_curves(lines.sel(time=[50]), **solute)
    named = fs.mixing_curves(lines.sel(time=[50]), theory="lamellar", **solute)
    assert curves.drop_vars("merging_time").isel(diffusivity=0).count().to_array().sum() == 0
    assert named.dissipation_high.notnull().all()
    xr.testing.assert_equal(curves.isel(diffusivity=1), named.isel(diffusivity=1))
    with pytest.raises(ValueError, match="theory must be one of 'lamellar'"):
        fs.mixing_curves(lines, theory="Ranz", **solute)
    for given, complaint in (
        (in_shear([-1, 1]), "positive times"),
        (fs.trace(flow, starts, distances=1, mixing=True), "with `times`"),
    ):
        with pytest.raises(ValueError, match=complaint):
            fs.mixing_curves(given, width=WIDTH, diffusivity=D)
    with pytest.raises(ValueError, match="diffusivity must be positive"):
        fs.mixing_curves(lines, width=WIDTH, diffusivity=[D, -1])


def test_a_blob_in_shear():
    blob = fs.diffusive_blob(fs.shear_flow(1.5), (0, 2), TIMES, width=WIDTH, diffusivity=D)
    v, t = WIDTH**2 / 2, TIMES
    xy = 1.5 * (v * t + D * t**2)
    exact = [[v * (1 + 2.25 * t**2) + 2 * D * t * (1 + 0.75 * t**2), xy], [xy, v + 2 * D * t]]
    np.testing.assert_allclose(blob.covariance, exact := np.transpose(exact), rtol=1e-6)
    np.testing.assert_allclose(blob.peak_concentration, v / np.linalg.det(exact) ** 0.5, rtol=1e-6)
    np.testing.assert_allclose(blob.x, 3 * t)


def test_a_blob_at_rest_on_a_saddle():
    t = np.array([0, 0.5, 4])
    blob = fs.diffusive_blob(fs.saddle_flow(), (0, 0), t, width=WIDTH, diffusivity=D)
    for axis, rate in enumerate((1, -1)):
        exact = WIDTH**2 / 2 * np.exp(2 * rate * t) + D * np.expm1(2 * rate * t) / rate
        np.testing.assert_allclose(blob.covariance[:, axis, axis], exact, rtol=1e-6)


def test_a_blob_that_the_flow_bends(flow, starts):
    fs.diffusive_blob(flow, starts[0], 3, width=0.005, diffusivity=1e-6)
    with pytest.warns(fs.MixingWarning, match="from t = 60, the blob is so long"):
        blob = fs.diffusive_blob(flow, starts[0], [60, 0], width=0.05, diffusivity=1e-3)
    assert (
        blob.peak_concentration.notnull().values.tolist() == [False, True]
        and blob.x.notnull().all()
    )
    named = fs.diffusive_blob(flow, starts[0], 60, width=0.05, diffusivity=1e-3, theory="lamellar")
    assert named.covariance.notnull().all()
    with pytest.warns(fs.MixingWarning, match="periodic images"):
        fs.diffusive_blob(flow, starts[0], 1, width=40, diffusivity=0)


def test_a_blob_that_leaves_keeps_its_earlier_times():
    nodes = np.linspace(0, 4, 16)
    flow = flow_of(lambda x, y: 0 * x + y, nodes, nodes)
    with pytest.warns(fs.MixingWarning, match="from t = 3.*, the blob"):
        blob = fs.diffusive_blob(flow, (1, 2), [9, 1], width=0.01, diffusivity=1e-5)
    np.testing.assert_allclose(blob.peak_concentration, [np.nan, 1 / 1.4], rtol=1e-6)


def test_a_blob_that_has_passed_a_wall_on_the_way():
    flow = fs.stokes_flow(fs.Pores.from_discs([(3, 2)], 1, (16, 4)))
    with pytest.warns(fs.MixingWarning, match="reaches a wall"):
        blob = fs.diffusive_blob(flow, (1, 2.05), 6, width=0.01, diffusivity=1e-3)
    assert blob.squared_concentration.isnull().all()


@pytest.mark.slow
def test_validate_compares_mixing(flow, tmp_path):
    class WithoutShear:
        def simulate(self, times, *, walkers, seed):
            walk = fs.LevyWalk(stats.uniform(1, 1e-9), shear_scale=0)
            return walk.simulate(times, walkers=walkers, seed=seed)

    models = {"segment": "segment", "none": lambda statistics: WithoutShear()}
    report = fs.validate(
        flow,
        models=models,
        lines=1000,
        walkers=4000,
        width=WIDTH,
        diffusivity=[1e-3, 1e-5],
        theory="lamellar",
        seed=0,
    )
    mixing = report.mixing.isel(time=-1)
    ratios = mixing.squared_concentration / mixing.squared_concentration.sel(source="traced")
    np.testing.assert_allclose(ratios.sel(source="segment"), 1, rtol=0.1)
    assert (ratios.sel(source="none") > 2).all()
    assert "Mixing of strips of width 0.1" in repr(report)
    listed = report.summary()["mixing"][1]
    assert listed["diffusivity"] == 1e-5
    assert listed["squared_concentration"]["none"].value == mixing.squared_concentration[2, 1]
    assert len(fs.plot_mixing(report).get_legend().texts) == 4
    report.to_netcdf(tmp_path / "report.nc")
    xr.testing.assert_equal(fs.load(tmp_path / "report.nc").mixing, report.mixing)

    other = fs.spectral_flow((128, 32), velocity_std=0.4, seed=2)
    both = fs.validate(
        [flow, other], models=[], lines=500, width=WIDTH, diffusivity=1e-5, seed=0
    ).mixing
    assert both.median_mixing_time.item() == pytest.approx(
        float(mixing.median_mixing_time[0, 1]), 0.1
    )
