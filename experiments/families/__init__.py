"""Families of problems that are built rather than read."""
