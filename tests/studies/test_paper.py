import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner
from scipy import stats

import flowstretch as fs
from flowstretch.cli import main
from flowstretch.paper import claims, letter, reproduce_paper

SMALL = claims.Settings(2.0, (2.5, 4.5), 5000, 1e3, 0)


@pytest.mark.slow
def test_quick_run(tmp_path):
    result = CliRunner().invoke(main, ["paper", "--quick", "--out", str(tmp_path)])
    assert result.exit_code == 0, result.output
    table = fs.load(tmp_path / "claims.nc")
    assert table.holds.all()
    assert result.output.count(" yes\n") == table.sizes["claim"] > 30
    figures = list(tmp_path.glob("*.png"))
    assert len(figures) == 8
    for figure in figures:
        assert fs.load(figure.with_suffix(".nc")).attrs["seed"] == 1
    with pytest.raises(FileExistsError):
        fs.reproduce_paper(tmp_path)


@pytest.mark.slow
def test_a_wrong_walk_fails_its_claims_and_the_command(monkeypatch, tmp_path):
    monkeypatch.setattr(
        letter,
        "gamma_walk",
        lambda alpha, beta: fs.LevyWalk(stats.gamma(beta), alpha=alpha, step=1.2),
    )
    _, found = letter.stretching(SMALL)
    assert not any(claim.holds for claim in found if "follows" in claim.statement)
    monkeypatch.setattr(
        fs,
        "reproduce_paper",
        lambda *a, **k: reproduce_paper._table([("figure", c) for c in found]),
    )
    result = CliRunner().invoke(main, ["paper", "--out", str(tmp_path)])
    assert (result.exit_code, " NO\n" in result.output) == (3, True)


def test_a_walk_with_another_exponent_fails_the_claim_on_the_slope(monkeypatch):
    monkeypatch.setattr(letter, "gamma_walk", lambda a, b: claims.gamma_walk(a + 0.15, b))
    _, found = letter.stretching(SMALL._replace(betas=(1.5,)))
    assert [c.holds for c in found if "slope" in c.statement] == [False, True]
    assert [c.kind for c in found if "slope" in c.statement] == ["simulation", "theory"]


def test_a_claim_on_a_curve_shows_the_raw_mean_where_it_is_loosest_or_fails():
    times, exact, error = np.array([1, 10, 100]), np.array([1, 2, 4]), np.array([0.01, 0.02, 0.5])

    def claim(mean):
        ensemble = claims.Ensemble(100, 100 * np.array([mean]), None, np.array([1, 2, 150]))
        return claims.follows("it", times, ensemble, exact, error)

    lifted = claim([1.03, 2, 7])
    assert (lifted.holds, lifted.time, lifted.measured, lifted.allowed) == (True, 100, 7, 3.5)
    assert (claim([1, 1.9, 4]).holds, claim([1, 1.9, 4]).time) == (False, 10)


@pytest.mark.slow
@pytest.mark.parametrize(("alpha", "betas"), [(3.0, (1.3, 3.0, 6.0)), (1.0, (2.0, 9.0))])
def test_other_parameters_and_borderline_cases(alpha, betas):
    data, found = letter.stretching(SMALL._replace(alpha=alpha, betas=betas))
    assert isinstance(data, xr.Dataset) and np.isfinite(data.full).all()
    assert [claim for claim in found if not claim.holds] == []


def test_an_approximation_that_fails_is_a_finding():
    _, found = letter.stretching(SMALL._replace(alpha=1.0, betas=(1.5,)))
    (failing,) = (claim for claim in found if not claim.holds)
    assert failing.measured < 0.6
    assert "approximation gives" in failing.finding
    assert "transverse" in failing.finding


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 3, 4])
def test_the_verdicts_hold_for_other_seeds(seed):
    settings = claims.Settings(2.0, (1.5, 2.5, 3.5, 4.5), 5000, 1e4, seed)
    assert [c for part, _ in reproduce_paper._PARTS for c in part(settings)[1] if not c.holds] == []
