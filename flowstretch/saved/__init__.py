"""Opens what this release, or an earlier one, has saved."""
