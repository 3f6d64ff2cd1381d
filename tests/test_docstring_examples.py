"""Each public function has an example, and each example gives the output that it shows."""

import doctest
import inspect
import shutil

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot as plt
from support import ROOT

import flowstretch as fs

PUBLIC = {name: getattr(module, name) for module in (fs, fs.theory) for name in module.__all__}
FUNCTIONS = {name: each for name, each in PUBLIC.items() if inspect.isfunction(each)}
METHODS = {
    f"{name}.{member}": value
    for name, each in PUBLIC.items()
    if inspect.isclass(each)
    for member, value in inspect.getmembers(each, inspect.isroutine)
    if not member.startswith("_") and "Parameters" in (value.__doc__ or "")
}
DOCUMENTED = {name: each.__doc__ or "" for name, each in (PUBLIC | METHODS).items()}


def test_each_public_function_has_one():
    assert [name for name in FUNCTIONS | METHODS if ">>>" not in DOCUMENTED[name]] == []


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name, text in DOCUMENTED.items() if ">>>" in text])
def test_example(name, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    names = {"fs": fs, "np": np, "xr": xr}
    example = doctest.DocTestParser().get_doctest(DOCUMENTED[name], names, name, None, 0)
    outcome = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example)
    plt.close("all")
    assert not outcome.failed
