"""Figures. Knows xarray objects only."""
