"""The pictures that flows, pores and reports show in a notebook."""

import base64
import io
from importlib import import_module
from typing import Any

_WIDTH, _HEIGHT, _DPI = 6.5, 3, 90


def small_picture(subject: Any, *plots: str) -> bytes:
    """Draw the public figures of these names side by side, and return a PNG."""
    # The figures import the subjects, and matplotlib is slow to import.
    figures, style = import_module("flowstretch"), import_module("flowstretch.plot.style")
    figure, buffer = style.new_figure(_WIDTH + 3.5 * (len(plots) - 1), _HEIGHT), io.BytesIO()
    widths = _WIDTH, *[3.5] * (len(plots) - 1)
    axes = figure.subplots(1, len(plots), width_ratios=widths, squeeze=False)[0]
    for name, ax in zip(plots, axes, strict=True):
        getattr(figures, name)(subject, ax=ax)
    figure.savefig(buffer, format="png", dpi=_DPI, bbox_inches="tight")
    return buffer.getvalue()


def html_picture(subject: Any, *plots: str) -> str:
    text = base64.b64encode(small_picture(subject, *plots)).decode()
    return f'<img alt="A figure" src="data:image/png;base64,{text}">'
