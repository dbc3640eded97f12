"""The choice of the back end that turns kernels into machine code.

Both offer ``define``, which lets kernels call a function, and ``cached`` and ``compiled``, which
give the entry from Python to a ``Target``. An entry does not check the types of its arguments.
``obstacle`` says why compiled kernels cannot be kept, if that is so.
"""

import numba

from anycone.precision.kernels.private import TESTED

PRIVATE = ".".join(numba.__version__.split(".")[:2]) in TESTED

if PRIVATE:
    from anycone.precision.kernels.cache import obstacle
    from anycone.precision.kernels.private.calls import define
    from anycone.precision.kernels.private.loader import cached, compiled
else:
    from anycone.precision.kernels.public import cached, compiled, define, obstacle

__all__ = ["PRIVATE", "cached", "compiled", "define", "obstacle"]
