"""The version of anycone."""

__version__ = "0.1.0"
