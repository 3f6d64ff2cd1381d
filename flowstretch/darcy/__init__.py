"""Darcy flow through a conductivity field."""
