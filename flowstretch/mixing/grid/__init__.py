"""The advection–dispersion equation, on a grid that covers only the solute."""
