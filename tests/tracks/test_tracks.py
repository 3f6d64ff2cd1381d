"""Tracks give the parameters and the transport of the field that they were taken in."""

import warnings

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import flowstretch as fs
from flowstretch.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::flowstretch.TailWarning")


@pytest.fixture(scope="module")
def field():
    return fs.spectral_flow((256, 128), velocity_std=0.5, mean=(-0.8, 0.6), seed=41)


@pytest.fixture(scope="module")
def reference(field):
    return fs.estimate(field, seed=1)


def table_of(flow, starts, times):
    lines = fs.trace(flow, starts, times=times, variables=["x", "y", "speed"])
    table = lines[["x", "y", "speed"]].to_dataframe().reset_index()
    return table.rename(columns={"line": "particle"})


@pytest.fixture(scope="module")
def table(field):
    return table_of(field, fs.inject(field, 500, seed=2), np.arange(0, 60, 0.2))


def with_noise(table, size):
    noise = size * np.random.default_rng(3).normal(size=(2, len(table)))
    return table.assign(x=table.x + noise[0], y=table.y + noise[1])


def as_filmed(table):
    """Noisy, shuffled, with dropped frames and longer gaps, and lost sooner where fast."""
    rng = np.random.default_rng(4)
    exposure = (table.speed**2).groupby(table.particle).cumsum() * 0.2 / 150
    is_seen = exposure < rng.exponential(size=500)[table.particle]
    is_seen &= (rng.random(len(table)) > 0.05) & ((table.time + table.particle) % 17 > 1.1)
    return with_noise(table, 0.02)[is_seen].sample(frac=1, random_state=5)


def with_strays(table):
    """One position in fifty is far off, and one link in a hundred goes to a neighbor."""
    rng = np.random.default_rng(6)
    strays, links = (
        rng.normal(size=(len(table), 2)) * (rng.random((len(table), 1)) < p) for p in (0.02, 0.01)
    )
    offsets = 0.3 * (strays + pd.DataFrame(links).groupby(table.particle.values).cumsum().values)
    return with_noise(table, 0.01).assign(
        x=lambda t: t.x + offsets[:, 0], y=lambda t: t.y + offsets[:, 1]
    )


@pytest.mark.parametrize(
    "change", [pd.DataFrame.copy, lambda t: with_noise(t, 0.04), as_filmed, with_strays]
)
def test_the_parameters_are_the_fields(table, reference, change):
    found = fs.estimate(fs.read_tracks(change(table)))
    assert found.correlation_length.value == pytest.approx(reference.correlation_length, rel=0.1)
    assert found.speed_scale.value == pytest.approx(reference.speed_scale, rel=0.03)
    assert {"beta", "shear_exponent", "shear_scale"} <= found.not_measurable.keys()


def test_the_noise_is_measured(table):
    found = fs.estimate(fs.read_tracks(with_noise(table, 0.04)))
    assert found.dataset.attrs["position_noise"] == pytest.approx(0.04, rel=0.02)


def test_mirroring_shifting_and_other_units_change_nothing(table):
    few = with_noise(table, 0.02).query("particle < 150")
    moved = few.assign(x=5e4 - 1e3 * few.y, y=1e3 * few.x, time=77 + 60 * few.time)
    first, second = (fs.estimate(fs.read_tracks(each)) for each in (few, moved))
    assert second.correlation_length.value == pytest.approx(1e3 * first.correlation_length, 0.01)
    assert second.speed_scale.value == pytest.approx(1e3 / 60 * first.speed_scale, 1e-3)


def test_frames_that_are_too_far_apart_give_no_number(table):
    found = fs.estimate(fs.read_tracks(table[np.round(table.time * 5) % 8 == 0]))
    assert np.isnan([found.speed_scale.value, found.correlation_length.value]).all()
    assert "too far apart" in found.not_measurable["speed_scale"]


@pytest.mark.filterwarnings("ignore::flowstretch.FlowstretchWarning")
def test_short_tracks_give_no_integral_scale(field, reference):
    starts = fs.inject(field, 2000, weighting="uniform", seed=2)
    found = fs.estimate(fs.read_tracks(table_of(field, starts, np.arange(0, 10, 0.2))))
    assert "correlation_length" in found.not_measurable
    assert found.decorrelation_length.value == pytest.approx(reference.decorrelation_length, 0.1)
    assert found.speed_scale.value == pytest.approx(reference.speed_scale, rel=0.03)


@pytest.mark.filterwarnings("ignore::flowstretch.FlowstretchWarning")
def test_short_tracks_that_are_seeded_by_flux_give_no_speed_scale(table):
    found = fs.estimate(fs.read_tracks(table[table.time < 4]))
    assert "too short to forget" in found.not_measurable["speed_scale"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::flowstretch.FlowstretchWarning")
def test_among_grains_long_tracks_remember_their_seeding_too():
    flow = fs.stokes_flow(fs.disc_pack((40, 20), solid_fraction=0.35, seed=5))
    by_flux, evenly = (
        fs.estimate(fs.read_tracks(table_of(flow, starts, np.arange(0, 80, 0.05))))
        for starts in (fs.inject(flow, 500, weighting=each, seed=1) for each in ("flux", "uniform"))
    )
    exact = fs.estimate(flow, seed=1).speed_scale.value
    assert not abs(by_flux.speed_scale.value / exact - 1) > 0.03
    assert evenly.speed_scale.low < exact < evenly.speed_scale.high


@pytest.mark.filterwarnings("ignore::flowstretch.FlowstretchWarning")
@pytest.mark.parametrize("kept", [0.97, 0.997])
def test_a_tracker_that_loses_all_the_fastest_gives_no_number(table, kept):
    is_lost = table.speed > table.speed.quantile(kept)
    relinked = table.assign(
        particle=1000 * table.particle + is_lost.groupby(table.particle).cumsum()
    )
    found = fs.estimate(fs.read_tracks(with_noise(relinked, 0.01)[~is_lost]))
    assert "top speed" in found.not_measurable["speed_scale"]


@pytest.mark.filterwarnings("ignore::flowstretch.FlowstretchWarning")
@pytest.mark.parametrize(("limit", "side"), [(1.9, 1), (0.5, -1)])
def test_particles_that_vanish_beyond_limits_of_their_own_give_no_number(table, limit, side):
    limits = limit * np.random.default_rng(7).lognormal(0, 0.25, 500)[table.particle]
    is_hidden = side * (table.speed - limits) > 0
    runs = table.assign(particle=1000 * table.particle + is_hidden.groupby(table.particle).cumsum())
    found = fs.estimate(fs.read_tracks(with_noise(runs, 0.01)[~is_hidden]))
    assert "vanish" in found.not_measurable["speed_scale"]


@pytest.mark.filterwarnings("ignore::flowstretch.FlowstretchWarning")
def test_one_batch_of_brief_tracks_is_no_fair_sample(field):
    starts = fs.inject(field, 2000, weighting="uniform", seed=2)
    table = table_of(field, starts, np.arange(0, 3, 0.05))
    way = 0.05 * table.speed.groupby(table.particle).cumsum()
    found = fs.estimate(fs.read_tracks(table[way < 0.8]))
    assert "hardly pass an eddy" in found.not_measurable["speed_scale"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::flowstretch.FlowstretchWarning")
def test_tracks_from_one_spot_give_no_number():
    flow = fs.darcy_flow(fs.random_conductivity((512, 128), log_variance=1, seed=3))
    starts = fs.inject(flow, 500, weighting="uniform", bounds=(5, 6, 20, 21), seed=1)
    found = fs.estimate(fs.read_tracks(table_of(flow, starts, np.arange(0, 60, 0.1))))
    assert "too little of the flow" in found.not_measurable["speed_scale"]


@pytest.mark.filterwarnings("ignore::flowstretch.FlowstretchWarning")
def test_a_jet_at_the_outlet_is_no_limit_of_the_tracker():
    medium = fs.random_conductivity((48, 16), log_variance=0.5, seed=3)
    medium *= np.exp(2 * np.exp(-((medium.x - 48) ** 2 + (medium.y - 8) ** 2) / 6))
    flow = fs.darcy_flow(medium, periodic=False)
    starts = fs.inject(flow, 400, bounds=(0, 0, 0, 16), seed=1)
    found = fs.estimate(fs.read_tracks(table_of(flow, starts, np.arange(0, 200, 0.1)).dropna()))
    assert "top speed" not in found.not_measurable.get("speed_scale", "")


def test_a_model_that_reports_only_now_and_then_is_not_taken_at_its_chords(table):
    rows = table[(np.round(table.time * 5) + table.particle) % 40 == 0]
    rows = pd.concat([table[table.time == 0], rows[rows.time > 0]])
    named = {"imdl": 1, "iprp": 1, "trelease": 0, "ireason": 5}
    tracks = fs.read_tracks(rows.rename(columns={"particle": "irpt"}).assign(**named))
    with pytest.warns(fs.TracingWarning, match="no sample near"):
        assert fs.dispersion(tracks, times=2).longitudinal_variance.isnull()
    with warnings.catch_warnings(action="ignore"):
        assert np.isnan(fs.estimate(tracks).speed_scale.value)


def test_a_range_that_is_given_has_the_fields_slope(field, table):
    found = fs.estimate(fs.read_tracks(table), slow_speeds=(0.2, 0.6)).beta
    assert found.low < fs.estimate(field, slow_speeds=(0.2, 0.6), seed=1).beta.value < found.high


@pytest.fixture(scope="module")
def pulse():
    flow = fs.darcy_flow(fs.random_conductivity((96, 24), log_variance=1, seed=6))
    starts = fs.inject(flow, 400, bounds=(3, 3, 0, 24), seed=7)
    particles = fs.transport(flow, starts, times=[2, 10], planes=[9, 15])
    return particles, table_of(flow, starts, np.arange(0, 50, 0.1))


def test_arrivals_and_spreading_are_those_of_particles(pulse):
    particles, table = pulse
    tracks = fs.read_tracks(table.assign(time=table.time + 0.1 * table.particle))
    wanted = fs.breakthrough(particles)["arrival_quantiles"].values
    for planes in ({"planes": [9, 15]}, {"distances": [6, 12]}):
        np.testing.assert_allclose(
            fs.breakthrough(tracks, **planes).arrival_quantiles, wanted, 1e-3
        )
    for name in ("longitudinal_variance", "transverse_variance"):
        found = fs.dispersion(tracks, times=[2, 10])[name]
        np.testing.assert_allclose(found, fs.dispersion(particles)[name], 1e-4)


def test_tracks_that_end_early_leave_the_later_curves_unknown(pulse):
    particles, table = pulse
    tracks = fs.read_tracks(table[(table.time < 9) | (table.particle % 2 == 0)])
    with pytest.warns(fs.TracingWarning, match="tracks end first"):
        found = fs.breakthrough(tracks, planes=15, times=[8.5, 12]).squeeze("plane")
    wanted = fs.breakthrough(particles, times=[8.5, 12]).sel(plane=15)
    np.testing.assert_allclose(found.arrived_share, [wanted.arrived_share[0], np.nan])
    assert found.arrival_quantiles.sel(quantile=[0.75, 0.9]).isnull().all()
    with pytest.warns(fs.TracingWarning, match="tracks have ended"):
        assert fs.dispersion(tracks, times=[2, 10]).longitudinal_mean.isnull().values.tolist() == [
            0,
            1,
        ]


def test_a_slight_tilt_can_be_given(pulse):
    turned = (pulse[1].x + 1j * pulse[1].y).to_numpy() * np.exp(0.04j)
    table = pulse[1].assign(x=turned.real, y=turned.imag)
    found = fs.dispersion(fs.read_tracks(table, direction=(1, np.tan(0.04))), times=[2, 10])
    np.testing.assert_allclose(found.transverse_mean, fs.dispersion(pulse[0]).transverse_mean, 1e-4)


def test_stuck_particles_are_left_out(pulse):
    table = with_noise(pulse[1], 0.01)
    stuck = with_noise(
        table[table.particle < 20].assign(x=9.0, y=4.0, particle=table.particle + 1000), 0.01
    )
    with pytest.warns(fs.DataWarning, match="20 of 420 tracks never move"):
        found = fs.dispersion(fs.read_tracks(pd.concat([table, stuck])), times=10)
    wanted = fs.dispersion(pulse[0]).longitudinal_variance[-1]
    np.testing.assert_allclose(found.longitudinal_variance, wanted, 2e-3)


def test_noise_is_not_taken_for_spreading():
    number, time = np.meshgrid(np.arange(2000), np.arange(20.0))
    table = pd.DataFrame({"track": number.ravel(), "t": time.ravel(), "x": time.ravel(), "y": 0})
    noisy = with_noise(table, 0.1).assign(y=lambda t: t.y / 10)
    found = fs.dispersion(fs.read_tracks(noisy), times=5)
    assert found.longitudinal_variance < 4 * 0.02 * np.sqrt(2 / 2000)


@pytest.mark.filterwarnings("ignore::flowstretch.ShortRecordWarning")
def test_the_commands_take_them(pulse, tmp_path):
    table = pulse[1].assign(frame=np.round(10 * pulse[1].time)).drop(columns="time")
    table.to_csv(file := tmp_path / "linked.csv")
    options = [str(file), "--frame-interval", "0.1", "--units", "mm,s"]
    wanted = {"validate": "mm s-1", "transport": "mean (s)", "inspect": "400 tracks"}
    for name, text in wanted.items():
        out = ["--plot", str(tmp_path / "a.png")] if name == "inspect" else ["--out", str(tmp_path)]
        result = CliRunner().invoke(main, [name, *options, *out])
        assert result.exit_code == 0 and text in result.stdout, result.output
    assert fs.load(tmp_path / "transport.nc").attrs["time_units"] == "s"
    assert "--peclet" in CliRunner().invoke(main, ["transport", *options, "--peclet", "9"]).stderr
