"""The ``anycone`` command."""

from anycone.cli.program import main

__all__ = ["main"]
