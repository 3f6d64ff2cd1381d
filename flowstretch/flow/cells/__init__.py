"""Flows that are given by the face flows of cells."""
