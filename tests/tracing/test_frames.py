import numpy as np
import pytest
from scipy import stats

import flowstretch as fs
from flowstretch.tracing import check_frames as frames

TIMES = [0, 1, 10, 50]


def test_passes_on_every_kind_of_flow(flow, starts):
    for each in (flow, fs.kraichnan_flow(32, velocity_std=0.6, seed=1), fs.cellular_flow()):
        check = fs.check_frames(each, starts, TIMES)
        assert check.passed
        assert check.dataset.lower_left.notnull().all()
    for each in (fs.shear_flow(), fs.saddle_flow(), fs.vortex_flow()):
        assert fs.check_frames(each, [[1, 2], [-0.3, 0.1]], [0, 1, 5]).passed


@pytest.mark.parametrize(
    ("spoil", "residual"),
    [
        (lambda g: g.mT, "lower_left"),
        (lambda g: 1.001 * g, "acceleration"),
        (lambda g: g + 1e-4 * np.eye(2), "trace"),
    ],
)
def test_fails_on_a_wrong_gradient(flow, starts, monkeypatch, spoil, residual):
    sample = fs.Flow.sample

    def wrong(self, x, y):
        result = sample(self, x, y)
        result.gradient.values = spoil(result.gradient.values)
        return result

    monkeypatch.setattr(fs.Flow, "sample", wrong)
    check = fs.check_frames(flow, starts, TIMES)
    assert not check.passed
    assert check.residuals[residual] > 1e-5


def test_fails_if_the_cartesian_route_is_not_cartesian(flow, starts, monkeypatch):
    monkeypatch.setattr(frames, "CARTESIAN", frames.ROTATED)
    assert fs.check_frames(flow, starts, TIMES).residuals["closed_form"] > 0.1


def test_does_not_pass_without_evidence():
    assert not fs.check_frames(fs.cellular_flow(), [[0, 0], [np.nan, 0]], TIMES).passed


def test_does_not_pass_on_next_to_no_samples(flow, starts):
    assert "too few" in fs.check_frames(flow, starts, [0]).fault
    mostly_lost = np.where(np.arange(len(starts))[:, None] < 2, starts, np.nan)
    assert "only 6 of the 300" in fs.check_frames(flow, mostly_lost, TIMES).fault


@pytest.mark.parametrize(("weighting", "power"), [("flux", 2), ("uniform", 1)])
def test_injection_has_its_density(weighting, power):
    starts = fs.inject(fs.shear_flow(), 50_000, weighting=weighting, bounds=(0, 5, 0, 1), seed=1)
    assert stats.kstest(starts[:, 1], lambda y: y**power).pvalue > 1e-4
