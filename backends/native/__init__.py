"""Our own LDLᵀ, in every precision."""

from anycone.backends.native.solver import Native

__all__ = ["Native"]
