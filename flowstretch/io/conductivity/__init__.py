"""Maps of one value, and what their values mean as conductivity."""
