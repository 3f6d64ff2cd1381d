"""Paths without a field, from particle tracking velocimetry or from a model's tracker."""
