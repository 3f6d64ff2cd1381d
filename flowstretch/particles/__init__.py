"""Particles of solute, and what is measured on them: arrival times and spreading."""
