"""Flows and conductivities that are made from a formula or from a seed."""
