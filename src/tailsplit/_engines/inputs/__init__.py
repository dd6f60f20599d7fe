"""Evaluate an event that is a function of random inputs, and of nothing else."""
