"""Kernels: one source that Numba compiles or the interpreter runs.

A call from Python meets ``guard``, which passes known types straight to their machine code. Any
other call reaches ``dispatch``, where ``policy`` chooses between ``interpreter`` and ``backend``.
"""
