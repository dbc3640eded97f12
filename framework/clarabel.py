"""The interface of Clarabel 0.11's Python package, on anycone: ``from anycone import clarabel``."""

from anycone.interfaces.clarabel_data import default_infinity, get_infinity, set_infinity
from anycone.interfaces.clarabel_settings import DefaultSettings
from anycone.interfaces.clarabel_solver import (
    DefaultSolver,
    buildinfo,
    force_load_blas_lapack,
    load_from_file,
)
from anycone.interfaces.clarabel_types import (
    DefaultInfo,
    DefaultSolution,
    ExponentialConeT,
    GenPowerConeT,
    LinearSolverInfo,
    NonnegativeConeT,
    PowerConeT,
    PSDTriangleConeT,
    SecondOrderConeT,
    SolverStatus,
    ZeroConeT,
)

__version__ = "0.11.1"
"""The version of Clarabel whose interface this is, for scripts that test it."""

__all__ = [
    "DefaultInfo",
    "DefaultSettings",
    "DefaultSolution",
    "DefaultSolver",
    "ExponentialConeT",
    "GenPowerConeT",
    "LinearSolverInfo",
    "NonnegativeConeT",
    "PSDTriangleConeT",
    "PowerConeT",
    "SecondOrderConeT",
    "SolverStatus",
    "ZeroConeT",
    "__version__",
    "buildinfo",
    "default_infinity",
    "force_load_blas_lapack",
    "get_infinity",
    "load_from_file",
    "set_infinity",
]
