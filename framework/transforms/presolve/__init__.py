"""Reductions of the rows in the zero and nonnegative cones, and the way back from them."""
