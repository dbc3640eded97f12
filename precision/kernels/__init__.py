"""Kernels: one source that Numba compiles or the interpreter runs."""
