"""The points at which a flow is at rest: in the fluid, and on its walls."""
