"""Flows in three dimensions. The public functions hand such flows on to this package."""
