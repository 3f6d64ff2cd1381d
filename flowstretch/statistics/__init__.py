"""Estimators of speed and shear statistics, with intervals."""
