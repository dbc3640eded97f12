"""Fill-reducing orderings, and the size of the factor that each gives."""
