"""What MPS and LP files both state: named rows and columns, and quadratic constraints."""
