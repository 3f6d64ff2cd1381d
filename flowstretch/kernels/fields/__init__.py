"""The kinds of field. Each has a file here, and a row in the table of `kernels.jets`."""
