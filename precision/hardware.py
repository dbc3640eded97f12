"""float32 and float64."""

from __future__ import annotations

from typing import Any

import numpy as np

from anycone.precision.base import Precision
from anycone.precision.exact import ExactVector, nearest_float
from anycone.precision.scalar import Array, Scalar


class HardwareFloat(Precision):
    """An IEEE type that the processor computes in. Outside kernels its numbers are floats."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.dtype = np.dtype(name)
        self.bits = np.finfo(self.dtype).nmant + 1

    def scalar(self, value: Any) -> Scalar:
        return float(self.dtype.type(nearest_float(value)))

    def array(self, values: Any) -> Array:
        return ExactVector.of(values).floats.astype(self.dtype)


FLOAT32 = HardwareFloat("float32")
FLOAT64 = HardwareFloat("float64")
