"""Checks, labels, threads and warnings that every layer shares."""
