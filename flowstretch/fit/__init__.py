"""The divergence-free flow nearest to measured or simulated velocities."""
