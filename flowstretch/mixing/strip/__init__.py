"""A real strip along a material line: its curves, its field, and where its theory ends."""
