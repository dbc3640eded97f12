"""The back end that reaches into Numba's private parts. No other folder may.

It offers what ``kernels.public`` does, and adds shorter compiles, cheaper calls, a disk cache and
float32 arithmetic that never widens. ``kernels.backend`` uses it only where it has been tested.
"""

TESTED = ("0.68",)
"""The versions of Numba on which this back end has passed the whole test suite."""
