"""Loops over regular grids. Each kernel works on a band of rows, for a `Crew` of threads."""
