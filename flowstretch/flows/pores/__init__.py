"""The geometry of a porous medium: discs, or the outline of a segmented image."""
