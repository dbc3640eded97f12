"""Regularisation and iterative refinement, around any backend."""
