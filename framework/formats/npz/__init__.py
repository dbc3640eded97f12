"""NumPy's .npz archives, as qpsolvers saves a problem."""
