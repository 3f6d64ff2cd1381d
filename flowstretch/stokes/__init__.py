"""Stokes flow through pores, as a spline of ψ that is constant on each grain."""
