"""The public figures and the representations for notebooks."""

import io

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.figure import Figure
from support import ROOT, gridded

import flowstretch as fs

HOSTILE = "<img src=a>$\\no{$\x1b[2J"


@pytest.fixture(scope="module")
def measured(flow):
    data = gridded(flow, np.arange(0, 40, 0.25), np.arange(0, 20, 0.25))[["u", "v"]]
    for name, unit in zip("xyuv", ("mm", "mm", "mm/s", "mm/s"), strict=True):
        data[name].attrs["units"] = unit
    return fs.Flow.from_velocity(data.assign_attrs(source=HOSTILE))


@pytest.fixture(scope="module")
def results(measured):
    report = fs.validate(measured, lines=100, walkers=200, seed=0)
    lines = fs.trace(
        measured, fs.inject(measured, 50, bounds=(1, 2, 8, 12), seed=0), times=np.arange(9)
    )
    return {"flow": measured, "report": report, "statistics": report.statistics, "lines": lines}


@pytest.mark.parametrize(
    ("plot", "source", "unit"),
    [
        (fs.plot_flow, "flow", "[mm]"),
        (fs.plot_flow, "report", "[mm]"),
        (fs.plot_history, "lines", "[s]"),
        (fs.plot_speed_pdf, "statistics", "[mm s⁻¹]"),
        (fs.plot_correlation, "report", "[mm]"),
        (fs.plot_shear, "statistics", "[mm s⁻¹]"),
        (fs.plot_elongation, "report", "[s]"),
        (fs.plot_elongation, "lines", "[s]"),
    ],
)
def test_each_draws_on_its_axes_with_units_and_changes_no_setting(results, plot, source, unit):
    settings, ax = dict(dict.items(mpl.rcParams)), Figure().subplots()
    assert plot(results[source], ax=ax) is ax
    ax.figure.savefig(io.BytesIO())
    assert ax.get_xlabel().endswith(unit)
    assert any(np.isfinite(line.get_xydata()).all(axis=1).sum() > 5 for line in ax.lines)
    assert dict(dict.items(mpl.rcParams)) == settings


def test_a_history_shows_the_line_that_was_asked_for():
    lines = fs.trace(fs.vortex_flow(4), [[0, 3], [0, 1]], times=np.arange(5))
    drawn = fs.plot_history(lines, 1, ax=Figure().subplots()).lines[0]
    np.testing.assert_allclose(drawn.get_ydata(), np.hypot(1, 2 * np.arange(5)))  # −rΩ′ = 2


def test_curves_on_one_axes_differ_without_color(results):
    ax = Figure().subplots()
    for label in "abc":
        fs.plot_elongation(results["lines"], label=label, ax=ax)
    assert len({line.get_marker() for line in ax.lines}) == 3


def test_a_study():
    with pytest.warns(fs.StrandWarning):
        results = fs.open_study(ROOT / "tests/saved/2/study")
    ax = fs.plot_exponents(results, against="markov", ax=Figure().subplots())
    drawn = [each.lines[0].get_xydata()[0] for each in ax.containers]
    np.testing.assert_array_equal(
        drawn, results.pooled_growth_exponent.sel(source=["markov", "traced"])
    )


def test_text_from_a_file_stays_plain(results):
    statistics = fs.Statistics(results["statistics"].dataset.copy(deep=True))
    statistics.dataset["speed_scale"].attrs["units"] = statistics.dataset["speed"].attrs[
        "units"
    ] = HOSTILE
    for shown in (results["flow"]._repr_html_(), statistics._repr_html_()):
        assert "&lt;img" in shown
        assert not any(each in shown for each in ("<img src=a", "\x1b", "$\\"))
    assert "\x1b" not in repr(statistics)
    fs.plot_shear(statistics, ax=Figure().subplots()).figure.savefig(io.BytesIO())


def test_html_gives_the_numbers(results):
    report = results["report"]
    assert repr(report.statistics.beta) in report._repr_html_()
    assert report.verdicts["levy"].reason[:20] in report._repr_html_()
    for walk in (fs.LevyWalk, fs.MarkovWalk):
        assert (
            f"{report.statistics.beta.value:.3g}"
            in walk.from_statistics(report.statistics)._repr_html_()
        )


CURVES = [
    (fs.plot_speed_pdf, "statistics"),
    (fs.plot_correlation, "statistics"),
    (fs.plot_shear, "report"),
    (fs.plot_elongation, "report"),
    (fs.plot_elongation, "lines"),
    (fs.plot_elongation_pdf, "lines"),
    (fs.plot_history, "lines"),
]


@pytest.mark.parametrize(("plot", "source"), CURVES)
def test_three_subjects_follow_the_cycle_and_are_each_named_once(results, plot, source):
    ax = Figure().subplots()
    ax.set_prop_cycle(color=["r", "g", "b"])
    for label in "ABC":
        plot(results[source], label=label, lw=3.5, ax=ax)
    texts = [text.get_text() for text in ax.get_legend().get_texts()]
    assert [text[0] for text in texts[:3]] == list("ABC") and len(set(texts)) == len(texts)
    named = [line for line in ax.lines if line.get_label()[0] in "ABC"]
    assert [(line.get_color(), line.get_linewidth()) for line in named] == [(c, 3.5) for c in "rgb"]
    assert plot(results[source], c="m", ax=Figure().subplots()).lines[0].get_color() == "m"


@pytest.mark.parametrize(("plot", "source"), [*CURVES, (fs.plot_flow, "flow")])
def test_titles_and_legends_fit_a_journals_column(results, plot, source):
    figure = Figure((3.4, 2.6), layout="constrained")
    ax = plot(results[source], ax=figure.subplots())
    figure.savefig(io.BytesIO())
    for part in filter(None, (ax.get_title() and ax.title, ax.get_legend())):
        box = part.get_window_extent()
        assert box.x0 >= 0 and box.x1 <= figure.bbox.width and box.y1 <= figure.bbox.height


@pytest.mark.parametrize("source", ["flow", "report"])
def test_a_part_of_a_flow_without_strips(results, source):
    settings = {"bounds": (5, 20, 2, 9), "strips": False, "label": "a", "cmap": "gray", "vmax": 9}
    ax = fs.plot_flow(results[source], ax=Figure().subplots(), **settings)
    np.testing.assert_allclose([*ax.get_xlim(), *ax.get_ylim()], (5, 20, 2, 9), atol=0.1)
    assert not any(len(each.get_segments()) for each in ax.collections)
    assert (ax.get_title(), ax.images[0].cmap.name, ax.images[0].norm.vmax) == ("a", "gray", 9)


def test_a_notebook_shows_pictures(results):
    for subject in (results["flow"], results["report"]):
        assert 'src="data:image/png;base64,iVBOR' in subject._repr_html_()
    assert fs.disc_pack(8, solid_fraction=0.2, seed=1)._repr_png_().startswith(b"\x89PNG")
