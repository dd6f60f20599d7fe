"""A model with jumps, which runs in the vector kernels as a chain from jump to jump."""
