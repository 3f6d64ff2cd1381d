"""The face flows of a MODFLOW model, as velocities."""
