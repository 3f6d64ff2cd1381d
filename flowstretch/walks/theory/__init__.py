"""Exact results for the paper's walk. `flowstretch.theory` exports them."""
