"""Loops over regular grids. Each kernel works on a band of rows, for a `ThreadPool` of threads."""
