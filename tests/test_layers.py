"""Imports run in one direction."""

import re

from support import ROOT

import flowstretch as fs

LAYERS = [
    *("common", "kernels", "io", "plot"),
    *("flow", "generators", "darcy", "stokes", "fit"),
    *(
        "tracing",
        "tracks",
        "particles",
        "theory",
        "material",
        "parameters",
        "stretching",
        "strands",
    ),
    *("mixing", "walks"),
    *("report", "validation", "three_d", "saved", "studies", "paper", "figures"),
]


def test_each_layer_imports_only_from_earlier_ones():
    for index, layer in enumerate(LAYERS):
        allowed = {layer, "common"} if layer in ("io", "plot") else set(LAYERS[: index + 1])
        paths = list((ROOT / "flowstretch" / layer).rglob("*.py"))
        assert paths
        for path in paths:
            used = set(re.findall(r"(?:from|import) flowstretch\.(\w+)", path.read_text("utf-8")))
            # `Flow.from_velocity` imports the fit when it is called.
            assert used - allowed <= ({"fit"} if path.name == "flow.py" else set()), path


def test_every_public_name_loads_and_is_documented():
    assert len(fs.__all__) > 20
    assert [name for name in fs.__all__ if not getattr(fs, name).__doc__] == []


def test_only_a_flow_reads_its_private_members_and_only_the_table_asks_for_a_fields_kind():
    for path in (ROOT / "flowstretch").rglob("*.py"):
        text = path.read_text("utf-8")
        assert not re.search(r"flow\._[a-z]", text), path
        assert path.name == "jets.py" or "field.kind" not in text, path


def test_no_estimator_or_average_looks_into_attrs():
    for layer in ("parameters", "stretching", "strands", "theory"):
        for path in (ROOT / "flowstretch" / layer).rglob("*.py"):
            text = re.sub(r"self\.dataset\.attrs|attrs\.get\(.units", "", path.read_text("utf-8"))
            assert not re.search(r"attrs\[|attrs\.get|in (\w+\.)?attrs", text), path
