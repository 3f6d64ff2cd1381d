"""Estimators of the walk's parameters: the statistics of speed and shear along lines."""
