"""The cone of positive semidefinite matrices."""
