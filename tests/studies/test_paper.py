import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner
from scipy import stats

import flowstretch as fs
from flowstretch.cli import main
from flowstretch.studies.paper import claims, reproduce_paper, stretching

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


def test_a_wrong_walk_fails_its_claims_and_the_command(monkeypatch, tmp_path):
    monkeypatch.setattr(
        stretching,
        "gamma_walk",
        lambda alpha, beta: fs.LevyWalk(stats.gamma(beta), alpha=alpha, step=1.2),
    )
    _, found = stretching.stretching(SMALL)
    assert not any(claim.holds for claim in found if "follows" in claim.statement)
    monkeypatch.setattr(
        fs,
        "reproduce_paper",
        lambda *a, **k: reproduce_paper._table([("figure", c) for c in found]),
    )
    result = CliRunner().invoke(main, ["paper", "--out", str(tmp_path)])
    assert (result.exit_code, " NO\n" in result.output) == (3, True)


@pytest.mark.parametrize(("alpha", "betas"), [(3.0, (1.3, 3.0, 6.0)), (1.0, (1.5, 2.0, 9.0))])
def test_other_parameters_and_borderline_cases(alpha, betas):
    data, found = stretching.stretching(SMALL._replace(alpha=alpha, betas=betas))
    assert isinstance(data, xr.Dataset) and np.isfinite(data.full).all()
    assert [claim for claim in found if not claim.holds and "approx" not in claim.statement] == []


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 3, 4])
def test_the_verdicts_hold_for_other_seeds(seed):
    settings = claims.Settings(2.0, (1.5, 2.5, 3.5, 4.5), 5000, 1e4, seed)
    assert [c for part, _ in reproduce_paper._PARTS for c in part(settings)[1] if not c.holds] == []
