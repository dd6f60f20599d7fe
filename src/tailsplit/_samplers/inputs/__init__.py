"""Runs for an event that is a function of some standard normals, and of nothing else."""
