"""Number types, exact conversion, and the kernels that run in all of them."""

from anycone.precision.base import Precision
from anycone.precision.kernels.dispatch import kernel_mode
from anycone.precision.kernels.kernel import helper, kernel
from anycone.precision.kernels.scalar import (
    Array,
    Index,
    Scalar,
    epsilon,
    exp,
    expm1,
    isfinite,
    like,
    log,
    log1p,
    power,
    scratch,
    sqrt,
)
from anycone.precision.numbers.hardware import FLOAT32, FLOAT64
from anycone.precision.registry import get_precision

__all__ = [
    "FLOAT32",
    "FLOAT64",
    "Array",
    "Index",
    "Precision",
    "Scalar",
    "epsilon",
    "exp",
    "expm1",
    "get_precision",
    "helper",
    "isfinite",
    "kernel",
    "kernel_mode",
    "like",
    "log",
    "log1p",
    "power",
    "scratch",
    "sqrt",
]
