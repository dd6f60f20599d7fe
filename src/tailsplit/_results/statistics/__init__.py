"""Means over runs, their errors, and the bias of a step."""
