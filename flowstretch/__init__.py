"""Fluid stretching in steady flows."""

import lazy_loader

from flowstretch.common.version import __version__ as __version__

# The public names are listed in __init__.pyi and load on first use, so `--help` answers at once.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
