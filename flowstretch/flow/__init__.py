"""`Flow`, and what belongs to one: its domain, spline, walls, scales and stagnation points."""
