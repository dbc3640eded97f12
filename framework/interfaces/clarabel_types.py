"""Clarabel's cones, statuses and result records."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

from anycone.cones.base import Cone
from anycone.cones.exponential import ExponentialCone
from anycone.cones.generalised_power.cone import GenPowerCone
from anycone.cones.linear import NonnegativeCone, ZeroCone
from anycone.cones.power import PowerCone
from anycone.cones.psd.cone import PSDCone
from anycone.cones.second_order import SecondOrderCone
from anycone.solution import Status


class ConeT:
    """One of our cones, under Clarabel's name and attributes."""

    def __init__(self, cone: Cone, **arguments: Any) -> None:
        self._cone, self._arguments = cone, arguments

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._arguments:
            raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")
        return self._arguments[name]

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(map(str, self._arguments.values()))})"


class ZeroConeT(ConeT):
    """``ZeroCone``."""

    def __init__(self, dim: int) -> None:
        super().__init__(ZeroCone(dim), dim=dim)


class NonnegativeConeT(ConeT):
    """``NonnegativeCone``."""

    def __init__(self, dim: int) -> None:
        super().__init__(NonnegativeCone(dim), dim=dim)


class SecondOrderConeT(ConeT):
    """``SecondOrderCone``."""

    def __init__(self, dim: int) -> None:
        super().__init__(SecondOrderCone(dim), dim=dim)


class PSDTriangleConeT(ConeT):
    """``PSDCone``, where ``dim`` is the order of the matrix."""

    def __init__(self, dim: int) -> None:
        super().__init__(PSDCone(dim), dim=dim)


class ExponentialConeT(ConeT):
    """``ExponentialCone``."""

    def __init__(self) -> None:
        super().__init__(ExponentialCone())


class PowerConeT(ConeT):
    """``PowerCone``."""

    def __init__(self, α: float) -> None:
        super().__init__(PowerCone(α), α=α)


class GenPowerConeT(ConeT):
    """``GenPowerCone``."""

    def __init__(self, α: Iterable[float], dim2: int) -> None:
        α = list(α)
        super().__init__(GenPowerCone(α, dim2), α=α, dim2=dim2)


def unwrapped(cone: Any) -> Cone:
    """Our cone for one of Clarabel's. Our own pass through."""
    if isinstance(cone, ConeT):
        return cone._cone
    if isinstance(cone, Cone):
        return cone
    raise TypeError(f"cones must be like NonnegativeConeT(3), not {cone!r:.60}")


class SolverStatus(IntEnum):
    """How a solve ended. It prints as its bare name."""

    Unsolved = 0
    Solved = 1
    PrimalInfeasible = 2
    DualInfeasible = 3
    AlmostSolved = 4
    AlmostPrimalInfeasible = 5
    AlmostDualInfeasible = 6
    MaxIterations = 7
    MaxTime = 8
    NumericalError = 9
    InsufficientProgress = 10
    CallbackTerminated = 11

    @classmethod
    def of(cls, status: Status) -> SolverStatus:
        """Clarabel's name for one of our statuses."""
        renamed = {Status.TIME_LIMIT: cls.MaxTime, Status.INTERRUPTED: cls.CallbackTerminated}
        return renamed.get(status) or cls[status.title().replace("_", "")]

    def __repr__(self) -> str:
        return self.name

    __str__ = __repr__

    def __format__(self, specification: str) -> str:
        return format(self.name, specification)


@dataclass(frozen=True)
class DefaultSolution:
    """The answer, as lists of floats. The objectives are NaN beside a certificate."""

    x: list[float]
    s: list[float]
    z: list[float]
    status: SolverStatus = SolverStatus.Unsolved
    obj_val: float = math.nan
    obj_val_dual: float = math.nan
    solve_time: float = 0.0
    iterations: int = 0
    r_prim: float = math.nan
    r_dual: float = math.nan


@dataclass(frozen=True)
class LinearSolverInfo:
    """The backend, with the entries of P and A and of the factor (0 before a solve)."""

    name: str = "auto"
    threads: int = 1
    direct: bool = True
    nnzA: int = 0
    nnzL: int = 0


@dataclass(frozen=True)
class DefaultInfo:
    """The state of the solver at an iterate."""

    mu: float = 0.0
    sigma: float = 0.0
    step_length: float = 0.0
    iterations: int = 0
    cost_primal: float = 0.0
    cost_dual: float = 0.0
    res_primal: float = 0.0
    res_dual: float = 0.0
    res_primal_inf: float = 0.0
    res_dual_inf: float = 0.0
    gap_abs: float = 0.0
    gap_rel: float = 0.0
    ktratio: float = 0.0
    solve_time: float = 0.0
    status: SolverStatus = SolverStatus.Unsolved
    linsolver: LinearSolverInfo = field(default_factory=LinearSolverInfo)
