"""Cones and their oracles."""
