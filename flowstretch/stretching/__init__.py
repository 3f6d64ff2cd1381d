"""The elongation of lines or walkers: its averages, growth and distribution."""
