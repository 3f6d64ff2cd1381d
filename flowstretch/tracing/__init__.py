"""Streamlines, their deformation, and the elongation of strips."""
