"""Reads and saves files as xarray objects, without knowing the library's own classes."""
