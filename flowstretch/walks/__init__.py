"""Random walks that model stretching."""
