"""Imports run in one direction."""

import inspect
import re
from collections import Counter

from support import ROOT

import flowstretch as fs

LAYERS = [
    "common",
    "kernels",
    "io",
    "plot",
    "flows",
    "tracing",
    "material",
    "parameters",
    "stretching",
    "mixing",
    "walks",
    "validation",
    "studies",
    "saved",
]


def test_each_layer_imports_only_from_earlier_ones():
    for index, layer in enumerate(LAYERS):
        allowed = {layer, "common"} if layer in ("io", "plot") else set(LAYERS[: index + 1])
        for path in (ROOT / "flowstretch" / layer).rglob("*.py"):
            used = set(re.findall(r"(?:from|import) flowstretch\.(\w+)", path.read_text("utf-8")))
            assert used <= allowed, path


def test_every_public_name_loads_and_is_documented():
    assert len(fs.__all__) > 20
    assert [name for name in fs.__all__ if not getattr(fs, name).__doc__] == []


def test_no_file_name_repeats():
    names = Counter(path.stem for path in (ROOT / "flowstretch").rglob("*.py"))
    assert [name for name, count in names.items() if count > 1] == ["__init__"]


def test_a_public_function_is_in_the_file_that_bears_its_name():
    functions = [each for name in fs.__all__ if inspect.isfunction(each := getattr(fs, name))]
    homes = {each.__name__: each.__module__.rpartition(".")[2] for each in functions}
    families = {"figures", "textbook_flows"}
    assert [name for name, home in homes.items() if home not in {name, *families}] == []


def test_only_a_flow_reads_its_private_members_and_only_the_table_asks_for_a_fields_kind():
    for path in (ROOT / "flowstretch").rglob("*.py"):
        text = path.read_text("utf-8")
        assert not re.search(r"flow\._[a-z]", text), path
        assert path.name == "jets.py" or "field.kind" not in text, path


def test_no_estimator_or_average_looks_into_attrs():
    for layer in ("parameters", "stretching", "validation/mean", "walks/theory"):
        for path in (ROOT / "flowstretch" / layer).rglob("*.py"):
            text = re.sub(r"self\.dataset\.attrs|attrs\.get\(.units", "", path.read_text("utf-8"))
            assert not re.search(r"attrs\[|attrs\.get|in (\w+\.)?attrs", text), path
