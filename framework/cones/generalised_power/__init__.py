"""The generalised power cone."""
