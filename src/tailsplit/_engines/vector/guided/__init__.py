"""Guided paths in vector lanes."""
