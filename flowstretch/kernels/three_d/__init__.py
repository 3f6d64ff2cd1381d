"""Kernels for three dimensions."""
