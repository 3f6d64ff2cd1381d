"""A module for each file format. Each lists the arrays of a file, without reading them yet."""
