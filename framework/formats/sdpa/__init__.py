"""SDPA's sparse format."""
