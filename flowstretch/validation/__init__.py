"""Walks compared with traced lines, and the verdict."""
