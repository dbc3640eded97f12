"""KKT systems."""
