"""The true mean elongation, with the part that sampled lines miss.

docs/material-lines.md has the method. Here, an *amount* is a contribution to ∫V₀·⟨ℓ⟩ dA over the
starts; divided by the integral of V₀ alone, it is a contribution to the mean.
"""
