"""Several fields as one ensemble."""

import gc
import re
import tracemalloc
import weakref
from functools import partial

import numpy as np
import pytest
from support import gridded

import flowstretch as fs
from flowstretch.validation.split import split_flow

pytestmark = pytest.mark.filterwarnings("ignore::flowstretch.TailWarning")
QUICK = {"models": ["markov"], "lines": 200, "walkers": 1000, "seed": 0}


def velocities(seed, size=(60, 12), deviation=0.3):
    """About 50 × 10 λ_c of a larger flow."""
    flow = fs.spectral_flow((96, 32), velocity_std=deviation, seed=seed)
    return gridded(flow, *(np.arange(0, side, 0.25) for side in size))[["u", "v"]].drop_attrs()


def crop(seed, **settings):
    return fs.Flow.from_velocity(velocities(seed, **settings), smoothing=0)


def in_units(data, length, factor):
    """`data` is taken to be in mm and s."""
    data = (factor * data).assign_coords(x=factor * data.x, y=factor * data.y)
    for name in "xyuv":
        data[name].attrs["units"] = length + "/s" * (name in "uv")
    return fs.Flow.from_velocity(data, smoothing=0)


@pytest.mark.slow
def test_two_dozen_crops_give_what_none_gives_alone():
    whole = fs.spectral_flow((384, 64), velocity_std=0.3, seed=0)
    x, y = np.arange(0, 60, 0.25), np.arange(0, 12, 0.25)
    crops = [
        fs.Flow.from_streamfunction(gridded(whole, x + left, y + bottom).psi.drop_attrs())
        for left in range(0, 384, 64)
        for bottom in range(0, 64, 16)
    ]
    settings = {"models": ["markov", "segment"], "lines": 250, "seed": 0}
    assert set(fs.validate(crops[0], **settings).verdicts.values()) == {"inconclusive"}
    report = fs.validate(crops, **settings)
    # The crops share most of their eddies with the whole, so the two differ by only 3 % by chance.
    found, own = report.statistics.correlation_length, fs.estimate(whole, seed=0).correlation_length
    assert found.value == pytest.approx(own.value, rel=0.1)
    assert set(report.verdicts.values()) == {"agrees"}
    assert "6,000 lines in 24 fields" in repr(report)


@pytest.mark.slow
def test_default_times_end_before_any_field_wraps():
    boxes = [fs.spectral_flow((length, 32), velocity_std=0.3, seed=length) for length in (96, 48)]
    curves = fs.validate(boxes, **QUICK | {"models": []}).curves
    assert 20 < curves.time[-1] <= curves.fresh_time < 48
    with pytest.warns(fs.WrapWarning):
        fs.validate(boxes, **QUICK | {"models": [], "times": [10, 60]})


@pytest.mark.slow
def test_fields_are_let_go_one_by_one():
    alive, counts = [], []

    def fields():
        for seed in range(5):
            gc.collect()
            counts.append(sum(each() is not None for each in alive))
            alive.append(weakref.ref((flow := crop(seed)).field.table))
            yield flow

    fs.validate(fields(), **QUICK)
    assert max(counts) == 1  # the last one, while the next is made


@pytest.mark.slow
def test_what_is_kept_does_not_grow_with_the_number_of_fields():
    held = []

    def fields():
        for seed in range(40):
            gc.collect()
            held.append(tracemalloc.get_traced_memory()[0])
            yield crop(seed)

    fs.validate([crop(0), crop(1)], lines=100, walkers=500, seed=0)  # loads the kernels
    tracemalloc.start()
    try:
        fs.validate(fields(), lines=100, walkers=500, seed=0)
    finally:
        tracemalloc.stop()
    assert max(held[20:]) < 1.1 * max(held[:10])


@pytest.mark.slow
def test_units_are_those_of_the_first_field():
    data = [velocities(seed) for seed in range(3)]
    same, mixed = (
        fs.validate([in_units(d, *u) for d, u in zip(data, units, strict=True)], **QUICK)
        for units in ([("mm", 1)] * 3, [("mm", 1), ("m", 1e-3), ("um", 1e3)])
    )
    assert mixed.statistics.dataset.correlation_length.units == "mm"
    assert re.search(r"or \d+ × \d+\s+mm\.", repr(mixed))  # the size that a verdict needs
    np.testing.assert_allclose(
        *(tuple(r.statistics.correlation_length) for r in (same, mixed)), rtol=1e-3
    )
    traced = (r.curves.geometric_elongation.sel(source="traced") for r in (same, mixed))
    np.testing.assert_allclose(*traced, rtol=1e-3)


@pytest.mark.filterwarnings("ignore::flowstretch.ShortRecordWarning")
@pytest.mark.parametrize(
    "make", [partial(fs.spectral_flow, (64, 24)), partial(fs.kraichnan_flow, 32)]
)
def test_fields_at_other_flow_rates_give_what_they_give_at_one(make):
    def statistics(rates):
        flows = [make(velocity_std=0.3 * U, mean=(0, U), seed=k) for k, U in enumerate(rates)]
        return fs.estimate(flows, samples=40_000, seed=1)

    same, uneven = statistics([2, 2]), statistics([2, 2.6])
    for name in ("correlation_length", "speed_scale", "shear_exponent", "shear_scale"):
        assert getattr(uneven, name).value == pytest.approx(getattr(same, name).value, 1e-3, 1e-3)
    assert "flow rates of 2 to 2.6" in " ".join(repr(uneven).split())
    assert "flow rates" not in repr(same)


@pytest.mark.filterwarnings("ignore::flowstretch.FlowstretchWarning")
def test_a_mean_velocity_that_is_mostly_chance_does_not_scale_a_field():
    def speed_scale(drifts):
        flows = [
            fs.spectral_flow((32, 32), velocity_std=1, mean=(drift, 0), seed=k)
            for k, drift in enumerate(drifts)
        ]
        return fs.estimate(flows, samples=10_000, seed=1).speed_scale

    # The flux-weighted mean of a Rayleigh speed with a unit deviation
    for found in map(speed_scale, ([0.06, 0.12], [0.12, 0.06])):
        assert found.low < 2 / np.sqrt(np.pi / 2) < found.high < 1.5 * found.low


@pytest.mark.slow
def test_a_study_and_a_list_of_its_fields_give_one_answer(tmp_path):
    medium, settings = {"size": [192, 32], "log_variance": 1}, {"lines": 200, "walkers": 2000}
    study = {
        "seed": 1,
        "realizations": 12,
        "flow": {"kind": "darcy", **medium},
        "validate": settings,
    }
    results = fs.run_study(study, tmp_path, workers=1)
    flows = (fs.darcy_flow(fs.random_conductivity(**medium, seed=int(k))) for k in results.seed)
    report = fs.validate(flows, seed=1, **settings)
    for walk in ("markov", "segment"):
        assert results.pooled_verdict.sel(model=walk) == report.verdicts[walk].outcome == "agrees"
    for name, listed in report.statistics.summary().items():
        # The laws come from the same points. The rest differ by their lines, within the interval.
        slack = 1e-3 if name in ("beta", "shear_exponent") else (listed.high - listed.low) / 2
        assert results[f"pooled_{name}"].item() == pytest.approx(listed.value, abs=slack), name


def test_units_that_cannot_be_converted_are_refused():
    with pytest.raises(ValueError, match="flow 1 does not fit the units of flow 0"):
        fs.estimate([in_units(velocities(0), "mm", 1), in_units(velocities(1), "px", 1)])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::flowstretch.ShortRecordWarning")
def test_a_field_given_twice_is_named_and_counted_once():
    data = velocities(1)
    noisy = data + 0.01 * np.random.default_rng(0).standard_normal(data.u.shape)
    with pytest.warns(fs.DataWarning, match="flow 2 shows the same flow as flow 1"):
        twice = fs.estimate([crop(0), crop(1), fs.Flow.from_velocity(noisy)], seed=0)
    once = fs.estimate([crop(0), crop(1)], seed=0)
    assert tuple(twice.correlation_length) == tuple(once.correlation_length)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:lines last far less long in flow 4")
def test_a_stranger_is_named_and_leaves_no_verdict():
    fields = [*map(crop, range(4)), crop(4, deviation=0.03)]
    with pytest.warns(fs.DataWarning, match="spread of ln V of flow 4 is 0.(1|0[89])"):
        report = fs.validate(fields, **QUICK)
    assert "not of one ensemble" in report.verdicts["markov"].reason
    assert report.needs is None


def traced_alone(flow, times):
    rng = np.random.default_rng(0)
    starts = split_flow(flow, 200, rng).injector.draw(200, rng)
    lines = fs.trace(flow, starts, times=times, tolerance=1e-6)
    return fs.elongation_curves(lines).geometric_elongation


@pytest.mark.slow
def test_intervals_come_from_the_scatter_between_fields():
    fields = [crop(seed, size=(30, 12)) for seed in range(12)]
    settings = QUICK | {"models": [], "times": [3, 10]}
    alone = np.log([traced_alone(field, settings["times"]) for field in fields])
    joint = fs.validate(fields, **settings).curves.isel(source=0)
    half_width = np.log(joint.geometric_elongation_high / joint.geometric_elongation)
    error = alone.std(axis=0, ddof=1) / np.sqrt(12)
    # The two differ by their lines alone. With 11 degrees of freedom, either is good to a fifth.
    np.testing.assert_allclose(half_width, 2.2 * error, rtol=0.4)
    np.testing.assert_array_less(abs(np.log(joint.geometric_elongation) - alone.mean(0)), 2 * error)


@pytest.mark.slow
def test_a_list_of_one_is_that_field():
    alone, listed = (fs.validate(each, **QUICK) for each in (crop(0), [crop(0)]))
    assert listed.curves.equals(alone.curves)


@pytest.mark.parametrize(
    ("given", "error", "words"),
    [([], ValueError, "no flows"), (["a.vec", "b.vec"], TypeError, "give a list of flows")],
)
def test_bad_input(given, error, words):
    for function in (fs.validate, fs.estimate, fs.SegmentWalk.from_flow):
        with pytest.raises(error, match=words):
            function(given)
