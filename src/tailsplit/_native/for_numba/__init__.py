"""The two files that reach into Numba."""
