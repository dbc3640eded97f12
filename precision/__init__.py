"""Number types, exact conversion, and the kernels that run in all of them."""

from anycone.precision.base import Precision
from anycone.precision.hardware import FLOAT32, FLOAT64
from anycone.precision.kernel import helper, kernel
from anycone.precision.registry import get_precision
from anycone.precision.scalar import (
    Array,
    Index,
    Scalar,
    epsilon,
    exp,
    isfinite,
    like,
    log,
    scratch,
    sqrt,
)

__all__ = [
    "FLOAT32",
    "FLOAT64",
    "Array",
    "Index",
    "Precision",
    "Scalar",
    "epsilon",
    "exp",
    "get_precision",
    "helper",
    "isfinite",
    "kernel",
    "like",
    "log",
    "scratch",
    "sqrt",
]
