"""Studies that use the whole library."""
