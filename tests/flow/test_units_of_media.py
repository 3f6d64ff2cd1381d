"""Maps and images take units, and a generated map fills its box."""

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure

import flowstretch as fs
from flowstretch.cli import main

MAP = np.exp(np.random.default_rng(0).normal(size=(8, 24)))


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize(
    ("size", "covariance"),
    [((24, 8), "gaussian"), ((24, 8), "exponential"), ((12, 9, 8), "gaussian")],
)
def test_a_flow_spans_the_box_of_its_medium(size, covariance, periodic):
    medium = fs.random_conductivity(size, log_variance=0.5, covariance=covariance, seed=1)
    flow = fs.darcy_flow(
        medium, periodic=periodic, subdivision=3 if covariance != "gaussian" else None
    )
    np.testing.assert_allclose(flow.bounds, np.outer(size, [0, 1]).ravel(), atol=1e-12)
    assert fs.trace(flow, [(0.01, *np.subtract(size[1:], 0.01))], times=1).status == "ok"


def test_the_mean_is_converted_to_the_unit_of_the_positions():
    flow = fs.darcy_flow(MAP, mean=(2, 0), units=("cm", "m/day"))
    assert flow.attrs["mean"] == pytest.approx((200, 0))
    assert fs.trace(flow, [(1, 4)], times=0.01).speed.attrs["units"] == "cm day-1"
    assert fs.darcy_flow(MAP, units=("m", "d")).attrs["time_units"] == "d"


@pytest.mark.parametrize(
    "units", ["kg", ("m", "kg/s"), ("m", "m"), ("m", "m/kg"), ("m", "s", "s"), 3]
)
def test_other_units_are_refused(units):
    with pytest.raises(ValueError, match="units"):
        fs.darcy_flow(MAP, units=units)


@pytest.mark.filterwarnings("ignore::flowstretch.ResolutionWarning")
def test_an_image_carries_its_unit_to_its_figure_and_its_flow():
    y, x = np.mgrid[:24, :48]
    pores = fs.read_pores(np.hypot(x - 20, y - 11) < 6, solid=1, pixel_size=2.5, units="µm")
    assert fs.plot_pores(pores, ax=Figure().subplots()).get_xlabel() == "x [µm]"
    assert fs.stokes_flow(pores, units=("um", "mm/s")).attrs["mean"] == pytest.approx((1000, 0))
    with pytest.raises(ValueError, match="lengths are in 'um'"):
        fs.stokes_flow(pores, units=("mm", "mm/s"))


def test_the_command_carries_them_to_its_tables(tmp_path):
    np.savetxt(file := tmp_path / "k.txt", MAP)
    options = ["--spacing", "2", "--units", "m,m/d", "--particles", "50", "--out", str(tmp_path)]
    printed = CliRunner().invoke(main, ["transport", str(file), *options]).stdout
    assert all(each in printed for each in ("48 × 16 m", "mean (d)", "dispersion (m2 d-1)"))
