"""Chordal decomposition of PSD cones."""
