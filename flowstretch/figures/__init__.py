"""The public figures. Each draws on one Axes, a new one unless given, and returns it."""
