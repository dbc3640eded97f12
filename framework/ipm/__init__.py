"""The interior-point loop."""
