"""Double-double and quad-double numbers."""
