"""Proofs of answers."""
