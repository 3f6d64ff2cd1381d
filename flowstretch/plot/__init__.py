"""Draws the figures from xarray objects, without knowing the library's own classes."""
