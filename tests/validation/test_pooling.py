"""Each field counts by its flux, and each half of a flow is predicted from the other."""

from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pytest
import xarray as xr
from support import flow_of

import flowstretch as fs
from flowstretch.common.reservoir import Reservoir, share_of_draws
from flowstretch.validation.calibration import Calibration, Evidence
from flowstretch.validation.models import FromStatistics
from flowstretch.validation.prediction import predict
from flowstretch.validation.settings import checked_settings


class Labels(NamedTuple):
    label: np.ndarray


def test_a_reservoir_holds_each_field_in_proportion_to_its_measure():
    held = None
    for label, measure in enumerate([1, 6, 3]):
        draws = share_of_draws(1000, measure, held.measure if held else 0)
        own = Reservoir.of(Labels(np.full(draws, label)), np.zeros(draws), measure, draws)
        held = held.joined(own, 1000) if held else own
    np.testing.assert_allclose(np.bincount(held.fields), [100, 600, 300], atol=1)
    np.testing.assert_array_equal(held.items.label, held.fields)


@pytest.mark.filterwarnings("ignore:the fields are not of one ensemble")
def test_the_mean_of_two_channels_is_weighted_by_their_flux():
    def channel(width, shear):
        x, y = np.linspace(0, 40, 81), np.linspace(-width / 2, width / 2, 17)
        return flow_of(lambda x, y: y + shear * y**2 / 2 + 0 * x, x, y)

    channels = channel(2, 0.8), channel(6, -0.1)
    found = fs.mean_elongation(channels, 5, angle=np.pi / 2, lines=50, seed=0).mean_elongation
    # Each field's flux is a sum over 4096 even points.
    assert found.item() == pytest.approx((np.hypot(1, 4) + 3 * np.hypot(1, 0.5)) / 4, rel=0.005)


class Swelling(NamedTuple):
    """Its strips grow by this factor, whatever their angle."""

    factor: float

    def simulate(self, times, *, walkers, seed):
        deformation = np.tile(self.factor * np.eye(2), (walkers, len(times), 1, 1))
        return xr.Dataset({"F": (("line", "time", "i", "j"), deformation)}, {"time": times})


def test_each_half_is_predicted_from_the_other(report):
    halves = Evidence(2.0, None), Evidence(5.0, None)
    calibration = Calibration(Evidence(report.statistics, None), halves)
    model = FromStatistics(lambda given: Swelling(given if isinstance(given, float) else 1))
    traced = SimpleNamespace(whole=SimpleNamespace(clock=np.array([1.0, 2.0])), first_speeds=None)
    settings = checked_settings(lines=None, times=None, walkers=128, seed=0)
    predicted = predict(model, calibration, traced, None, settings).halves
    np.testing.assert_allclose([np.exp(half.geometric.value[0]) for half in predicted], [5, 2])
