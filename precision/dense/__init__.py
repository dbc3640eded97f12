"""Dense products, triangular solves and Cholesky, in every precision.

They can be called from kernels and from Python, with positional arguments. As in the BLAS, a
matrix is a contiguous vector in column-major order with a leading dimension, and op(A) is A or,
under its ``trans`` flag, A'. Symmetric and triangular matrices live in their lower triangles;
the strict upper triangle is neither read nor written.
"""

from anycone.precision.dense import loops
from anycone.precision.kernels.routine import routine

__all__ = ["gemm", "potrf", "syrk", "trmm", "trsm"]

_TUNED = {"hardware": "blas", "multiword": "panels", "object": "fixed_point"}

gemm = routine(loops.gemm, __name__, _TUNED)
syrk = routine(loops.syrk, __name__, _TUNED)
trsm = routine(loops.trsm, __name__, _TUNED)
trmm = routine(loops.trmm, __name__, _TUNED)
potrf = routine(loops.potrf, __name__, _TUNED)
