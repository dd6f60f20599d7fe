"""Expression graphs to SIMD machine code, through the LLVM that Numba ships with."""
