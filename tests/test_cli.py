import json
import re

import numpy as np
import pytest
from support import gridded, run_command, run_python, shared

import flowstretch as fs


def test_validate_a_file_and_keep_earlier_results(flow, tmp_path):
    data = gridded(flow, np.arange(0, 30, 0.25), np.arange(0, 20, 0.25))[["u", "v"]]
    data.to_netcdf(tmp_path / "field.nc")
    (tmp_path / "validation.png").write_text("mine")
    result = run_command("validate", tmp_path / "field.nc", "--out", tmp_path, "--lines", 100)
    assert result.exit_code == 0
    assert repr(fs.load(tmp_path / "validation-2.nc")) in result.output
    assert (tmp_path / "validation-2.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "validation.png").read_text() == "mine"


@pytest.mark.slow
def test_validate_a_generated_flow(tmp_path):
    words = "--size", "64,32", "--lines", 100, "--times", "0.1,10", "--seed", 5
    assert run_command("validate", *words, "--out", tmp_path).exit_code == 0
    curves = fs.load(tmp_path / "validation.nc").curves
    assert (curves.flow_seed, list(curves.flow_size)) == (5, [64, 32])
    np.testing.assert_allclose(curves.time, np.logspace(-1, 1, 21))


@pytest.mark.parametrize("times", ["5", "0,5", "5,1", "1,2,3", "1,inf", "nan,2"])
def test_validate_refuses_times_that_are_no_span(times):
    result = run_command("validate", "--times", times)
    assert (result.exit_code, "as in 1,5000" in result.output) == (2, True)


@pytest.mark.slow
@pytest.mark.parametrize("from_file", [False, True])
def test_validate_a_darcy_flow(from_file, tmp_path):
    np.save(tmp_path / "k.npy", fs.random_conductivity((48, 24), log_variance=1, seed=0))
    words = (
        [tmp_path / "k.npy", "--spacing", 0.25]
        if from_file
        else ["--gamma-shape", 2, "--size", "48,24"]
    )
    assert run_command("validate", *words, "--lines", 100, "--out", tmp_path).exit_code == 0
    curves = fs.load(tmp_path / "validation.nc").curves
    assert curves.attrs["flow_kind"] == "darcy"
    assert list(curves.source) == ["traced", "levy", "markov", "segment"]
    assert (curves.distance_variance.isel(time=-1) > 0).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("default::flowstretch.DataWarning")
def test_validate_several_files(tmp_path):
    files = [tmp_path / f"{name}.npy" for name in "abc"]
    for seed, file in zip((0, 1, 0), files, strict=True):
        np.save(file, fs.random_conductivity((48, 24), log_variance=1, seed=seed))
    words = "--spacing", 0.25, "--lines", 100, "--out", tmp_path
    result = run_command("validate", *files, *words)
    assert "flow 2 (c.npy) shows the same flow as flow 0 (a.npy)" in result.output
    assert fs.load(tmp_path / "validation.nc").curves.attrs["fields"] == 2
    np.save(files[1], -np.ones((40, 40)))
    result = run_command("validate", *files, *words)
    assert (result.exit_code, "b.npy: " in result.output.splitlines()[-1]) == (1, True)


@pytest.mark.filterwarnings("default::flowstretch.DataWarning")
@pytest.mark.slow
def test_soap_film(tmp_path):
    assert (
        run_command("validate", shared("data/insight_soapfilm.vec"), "--out", tmp_path).exit_code
        == 0
    )
    report = fs.load(tmp_path / "validation.nc")
    assert report.frames.passed
    assert set(report.verdicts.values()) == {"inconclusive"}
    assert report.curves.time.units == "s"
    assert report.statistics.speed_scale.value > 10  # mm/s, from a file in m/s


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        (["--velocity-std", -1], 1, "velocity_std must be"),
        (["--size", "1e6,1e6"], 1, "GB of memory"),
        (["--periodic"], 2, "--periodic cannot be used"),
        (["missing.nc"], 2, "does not exist"),
        ([__file__], 1, "cannot read test_cli.py"),
    ],
)
def test_mistakes_get_one_line(words, status, message, tmp_path):
    result = run_command("validate", *words, "--out", tmp_path / "out")
    assert result.exit_code == status
    assert message in result.output
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_inspect_says_how_a_file_is_read_and_shows_its_text_plainly(flow, tmp_path):
    data = gridded(flow, np.arange(0, 6, 0.25), np.arange(0, 4, 0.25))[["u", "v"]]
    data.x.attrs["units"] = data.y.attrs["units"] = "\x1b[2J$\\no{"
    data.u.attrs = data.v.attrs = {}
    data.where(data.x > 0).rename(u="Ux", v="Uy").to_netcdf(file := tmp_path / "\x1b[31m.nc")
    text = run_command("inspect", file, "--plot", tmp_path / "field.png").output
    assert "u = 'Ux'" in text and "368 of 384" in text and "\x1b" not in text
    assert (tmp_path / "field.png").read_bytes().startswith(b"\x89PNG")
    facts = json.loads(run_command("inspect", file, "--json").stdout)
    assert (facts["layout"], facts["x"]["spacing"]) == ("uniform", 0.25)
    assert facts["fit"]["misfit"] < 1e-4


def test_errors_name_options_and_not_arguments(tmp_path):
    np.save(tmp_path / "field.npy", np.ones((2, 9, 9)))
    assert "give --spacing" in run_command("inspect", tmp_path / "field.npy").output


def test_what_a_file_holds_is_told_from_its_content(tmp_path):
    field = fs.random_conductivity((24, 16), log_variance=1, seed=0)
    np.savetxt(tmp_path / "k.txt", field, header="permeability in mD")
    field.expand_dims(z=3).to_netcdf(tmp_path / "layers.nc")
    field.rename("psi").to_netcdf(tmp_path / "psi.nc")
    assert "variance of ln K" in run_command("inspect", tmp_path / "k.txt").output
    assert "--layer" in run_command("inspect", tmp_path / "layers.nc").output
    assert "from_streamfunction" in run_command("inspect", tmp_path / "psi.nc").output


@pytest.mark.slow
def test_validate_as_json(tmp_path):
    result = run_command("validate", "--size", "64,32", "--lines", 100, "--out", tmp_path, "--json")
    facts, saved = json.loads(result.stdout), fs.load(tmp_path / "validation.nc")
    assert facts["statistics"]["beta"] == saved.statistics.beta._asdict()
    assert facts["verdicts"]["levy"]["outcome"] == saved.verdicts["levy"]


def test_help_imports_nothing_heavy():
    code = "import sys, flowstretch.cli; print({'numpy', 'numba', 'xarray'} & set(sys.modules))"
    assert run_python(code) == "set()"


def test_help_groups_the_options_by_kind_of_input():
    sections = re.split(r"\n\n(?=\S.*:\n)", run_command("validate", "--help").output)
    listed = {text.split(":")[0]: re.findall(r"^  (--[\w-]+)", text, re.M) for text in sections}
    assert "--porosity" in listed["A MODFLOW budget file"]
    assert "--threshold" in listed["A segmented image of pores"]
    assert {"--porosity", "--pixel-size"}.isdisjoint(listed["Options"])


@pytest.mark.parametrize("kind", ["--log-variance", "--velocity-std"])
def test_a_generated_flow_may_have_tilted_layers(kind, tmp_path):
    words = kind, 0.2, "--size", "96,48", "--length-scale", "3,1", "--angle", -0.5, "--time", 1
    result = run_command("mix", *words, "--out", tmp_path, "--json")
    flow = json.loads(result.stdout)["flow"]
    assert (flow["length_scale"], flow["angle"]) == ([3, 1], -0.5)
