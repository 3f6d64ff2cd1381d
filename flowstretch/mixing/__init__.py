"""Diffusion across stretched strips: curves for samples of lines, and real strips and blobs."""
