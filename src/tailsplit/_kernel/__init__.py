"""Kernels advance paths: generated vector code, or a user's Python."""
