"""From the arrays of a file, whatever its format, to a Dataset of u and v."""
