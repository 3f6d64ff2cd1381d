"""Imports run in one direction."""

import re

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
    "statistics",
    "walks",
    "validation",
    "studies",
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
