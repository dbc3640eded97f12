"""Clarabel's settings, and what they mean for ours."""

from __future__ import annotations

import math
import sys
from dataclasses import asdict, dataclass, field
from numbers import Integral, Real
from typing import Any

import numpy as np

from anycone.precision.errors import InputError

_BACKENDS = {"faer": "native", "mkl": "pardiso"}
_KINDS: dict[str, tuple[Any, type]] = {
    "bool": ((bool, np.bool_), bool),
    "int": (Integral, int),
    "float": (Real, float),
    "str": (str, str),
    "list[int]": ((list, tuple, np.ndarray), list),
}


@dataclass(slots=True)
class DefaultSettings:
    """Every field of Clarabel's, with its default. docs/clarabel.md says which have an effect."""

    max_iter: int = 200
    time_limit: float = math.inf
    verbose: bool = True
    max_step_fraction: float = 0.99
    tol_gap_abs: float = 1e-8
    tol_gap_rel: float = 1e-8
    tol_feas: float = 1e-8
    tol_infeas_abs: float = 1e-8
    tol_infeas_rel: float = 1e-8
    tol_ktratio: float = 1e-6
    reduced_tol_gap_abs: float = 5e-5
    reduced_tol_gap_rel: float = 5e-5
    reduced_tol_feas: float = 1e-4
    reduced_tol_infeas_abs: float = 5e-12
    reduced_tol_infeas_rel: float = 5e-5
    reduced_tol_ktratio: float = 1e-4
    equilibrate_enable: bool = True
    equilibrate_max_iter: int = 10
    equilibrate_min_scaling: float = 1e-4
    equilibrate_max_scaling: float = 1e4
    linesearch_backtrack_step: float = 0.8
    min_switch_step_length: float = 0.1
    min_terminate_step_length: float = 1e-4
    max_threads: int = 0
    direct_kkt_solver: bool = True
    direct_solve_method: str = "auto"
    static_regularization_enable: bool = True
    static_regularization_constant: float = 1e-8
    static_regularization_proportional: float = sys.float_info.epsilon**2
    dynamic_regularization_enable: bool = True
    dynamic_regularization_eps: float = 1e-13
    dynamic_regularization_delta: float = 2e-7
    iterative_refinement_enable: bool = True
    iterative_refinement_reltol: float = 1e-13
    iterative_refinement_abstol: float = 1e-12
    iterative_refinement_max_iter: int = 10
    iterative_refinement_stop_ratio: float = 5.0
    presolve_enable: bool = True
    input_sparse_dropzeros: bool = False
    chordal_decomposition_enable: bool = True
    chordal_decomposition_merge_method: str = "clique_graph"
    chordal_decomposition_compact: bool = True
    chordal_decomposition_complete_dual: bool = True
    pardiso_iparm: list[int] = field(default_factory=lambda: [-(2**31)] * 64, repr=False)
    pardiso_verbose: bool = False

    @staticmethod
    def default() -> DefaultSettings:
        """The default settings."""
        return DefaultSettings()

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in self.__annotations__:
            raise AttributeError(f"DefaultSettings has no field {name!r}")
        accepted, kind = _KINDS[self.__annotations__[name]]
        if not isinstance(value, accepted):
            raise TypeError(f"{name} must be of type {kind.__name__}, not {value!r:.40}")
        if kind is int and value < 0:
            raise OverflowError(f"{name} must not be negative, but is {value}")
        object.__setattr__(self, name, kind(value))


def as_keywords(given: DefaultSettings) -> dict[str, Any]:
    """The settings of ``anycone.solve``. A tuning constant left at its default stays ours."""
    if not given.direct_kkt_solver:
        raise InputError("direct_kkt_solver must be True")

    def tuned(value: Any, default: Any) -> Any:
        return None if value == default else value

    regularization = given.static_regularization_constant * given.static_regularization_enable
    return {
        "max_iter": given.max_iter,
        "time_limit": max(given.time_limit, 0.0),
        # Clarabel stops at either gap, and the relative one is never the larger.
        "tol_gap": _tolerance(given.tol_gap_rel or given.tol_gap_abs),
        "tol_feasibility": _tolerance(given.tol_feas),
        "tol_infeasibility": _tolerance(given.tol_infeas_rel),
        "tol_reduced": _tolerance(min(given.reduced_tol_gap_rel, given.reduced_tol_feas)),
        "step_fraction": tuned(min(given.max_step_fraction, 0.9999), 0.99),
        "equilibrate": given.equilibrate_enable and given.equilibrate_max_iter > 0,
        "presolve": None if given.presolve_enable else False,
        "threads": given.max_threads or None,
        "backend": _BACKENDS.get(given.direct_solve_method, given.direct_solve_method),
        "regularization": tuned(regularization, 1e-8),
        "refinement": "auto" if given.iterative_refinement_enable else "none",
        "max_refinement": tuned(given.iterative_refinement_max_iter, 10),
        "strategy": "auto" if given.chordal_decomposition_enable else "plain",
        "merge": given.chordal_decomposition_merge_method,
    }


def _tolerance(value: float) -> float:
    """Clarabel takes any number, where ours lie strictly between zero and one."""
    return sys.float_info.epsilon if value <= 0 else min(value, 0.5)


def as_document(given: DefaultSettings) -> dict[str, Any]:
    """The settings as Clarabel's files hold them, where the largest float stands for infinity."""
    return {
        name: min(value, sys.float_info.max) if isinstance(value, float) else value
        for name, value in asdict(given).items()
        if not name.startswith("pardiso")
    }


def from_document(stored: dict[str, Any]) -> DefaultSettings:
    """The settings in a file. Fields that this version does not have are passed over."""
    settings = DefaultSettings()
    for name in stored.keys() & DefaultSettings.__annotations__.keys():
        value = math.inf if stored[name] in (None, sys.float_info.max) else stored[name]
        try:
            setattr(settings, name, value)
        except (TypeError, OverflowError) as error:
            raise InputError(f'in "settings": {error}') from None
    return settings
