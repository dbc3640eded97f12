"""Clarabel's ``DefaultSolver``, as a thin layer over ``Solver``."""

from __future__ import annotations

import copy
import io
import math
import os
import sys
import traceback
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from anycone.cones.linear import NonnegativeCone
from anycone.formats import files
from anycone.formats.json import clarabel as clarabel_json
from anycone.formats.json import documents
from anycone.interfaces import clarabel_settings
from anycone.interfaces.clarabel_data import changed, get_infinity, stored
from anycone.interfaces.clarabel_settings import DefaultSettings
from anycone.interfaces.clarabel_types import (
    DefaultInfo,
    DefaultSolution,
    LinearSolverInfo,
    SolverStatus,
    unwrapped,
)
from anycone.problem import Problem
from anycone.solution import Iteration, Solution
from anycone.solver import Solver
from anycone.version import __version__

Floats = NDArray[np.float64]


def buildinfo() -> None:
    """Print what is running in Clarabel's place."""
    print(f"anycone {__version__}, on Python {sys.version.split()[0]} and NumPy {np.__version__}")


def force_load_blas_lapack() -> None:
    """Load BLAS and LAPACK now, not at their first use."""
    import scipy.linalg  # noqa: F401


class DefaultSolver:
    """Minimises ½x'Px + q'x subject to Ax + s = b, s in ``cones``. P's lower part is ignored."""

    def __init__(
        self, P: Any, q: Any, A: Any, b: Any, cones: Iterable[Any], settings: DefaultSettings
    ) -> None:
        self._settings = _own(settings)
        self._cones, self._infinity = [unwrapped(cone) for cone in cones], get_infinity()
        drop = settings.input_sparse_dropzeros
        self._data: dict[str, Any] = {
            "P": stored(P, True, drop),
            "q": np.array(q, dtype=np.float64).ravel(),
            "A": stored(A, False, drop),
            "b": np.array(b, dtype=np.float64).ravel(),
        }
        problem = Problem(**self._bounded(self._data), cones=self._cones)
        self._solver = Solver(problem, **clarabel_settings.as_keywords(settings))
        self._solution: Solution | None = None
        self._callback: Callable[[DefaultInfo], Any] | None = None
        self._target: io.StringIO | str | None = None

    def solve(self) -> DefaultSolution:
        """Solve from a cold start."""
        stopped = False

        def watch(progress: Any) -> bool:
            nonlocal stopped
            info = self._info(progress.record, progress)
            try:
                stopped = bool(self._callback and self._callback(info))
            except Exception:
                # Clarabel reports a failing callback and goes on.
                traceback.print_exc()
            return stopped

        with self._output() as stream:
            self._solver.settings = self._solver.settings.changed(
                verbose=self._settings.verbose and stream, callback=self._callback and watch
            )
            self._solution = self._solver.solve()
        if self._solution.status == "interrupted" and not stopped:
            raise KeyboardInterrupt
        return self.get_solution()

    def get_solution(self) -> DefaultSolution:
        """The result of the last solve."""
        solution, problem = self._solution, self._solver.problem
        if solution is None:
            return DefaultSolution([0.0] * problem.n, [0.0] * problem.m, [0.0] * problem.m)
        x, s, z = _floats(solution)
        if problem.vacuous_rows is not None:
            s[problem.vacuous_rows] = self._infinity
        certificate = solution.status.infeasible
        return DefaultSolution(
            x.tolist(),
            s.tolist(),
            z.tolist(),
            SolverStatus.of(solution.status),
            math.nan if certificate else float(solution.objective),
            math.nan if certificate else float(solution.dual_objective),
            solution.solve_time,
            solution.iterations,
            float(solution.primal_residual),
            float(solution.dual_residual),
        )

    def get_info(self) -> DefaultInfo:
        """The state at the end of the last solve."""
        solution = self._solution
        if solution is None:
            return DefaultInfo(linsolver=self._linear_info())
        info = self._info(solution.history[-1], solution) if solution.history else DefaultInfo()
        return replace(
            info,
            status=SolverStatus.of(solution.status),
            solve_time=solution.solve_time,
            linsolver=self._linear_info(),
        )

    def get_settings(self) -> DefaultSettings:
        """A copy of the settings."""
        return _own(self._settings)

    def is_data_update_allowed(self) -> bool:
        """Always: presolve and decomposition are redone where an update calls for it."""
        return True

    def update(self, **changes: Any) -> None:
        """Change ``P``, ``q``, ``A``, ``b`` or ``settings``. After an error nothing has changed.

        Data is given whole, as the stored values alone, or as a tuple (indices, values) into those.
        """
        for name in changes.keys() - self._data.keys() - {"settings"}:
            warnings.warn(f"update has no argument {name!r}, so it is ignored", stacklevel=2)
        settings = _own(changes.get("settings", self._settings))
        solver, drop = self._solver, settings.input_sparse_dropzeros
        keywords = clarabel_settings.as_keywords(settings)
        if keywords != clarabel_settings.as_keywords(self._settings):
            solver = Solver(solver.problem, **keywords)
        data = {
            name: changed(name, old, changes[name], drop)
            for name, old in self._data.items()
            if name in changes
        }
        solver.update(**self._bounded(data))
        self._solver, self._settings, self._data = solver, settings, self._data | data

    def set_termination_callback(self, callback: Callable[[DefaultInfo], Any]) -> None:
        """Call ``callback(info)`` at every iterate, and stop when it returns True."""
        self._callback = callback

    def unset_termination_callback(self) -> None:
        """Remove the callback."""
        self._callback = None

    def print_to_stdout(self) -> None:
        """Send the log to standard output."""
        self._target = None

    def print_to_buffer(self) -> None:
        """Keep the log for ``get_print_buffer``."""
        self._target = io.StringIO()

    def print_to_file(self, filename: str | os.PathLike[str]) -> None:
        """Send the log to a file, which is emptied first."""
        with open(filename, "w"):
            self._target = os.path.abspath(filename)

    def get_print_buffer(self) -> str:
        """What was logged since ``print_to_buffer``."""
        if not isinstance(self._target, io.StringIO):
            raise OSError("there is no print buffer: call print_to_buffer first")
        return self._target.getvalue()

    def print_configuration(self) -> None:
        """Log the problem's size and the settings in force, if ``verbose`` is set."""
        if self._settings.verbose:
            with self._output() as stream:
                print(self._solver.problem, file=stream)
                for name, value in clarabel_settings.as_keywords(self._settings).items():
                    print(f"  {name} = {'auto' if value is None else value}", file=stream)

    def print_timers(self) -> None:
        """Print the time of each phase of the last solve."""
        for phase, seconds in self._solution.times.items() if self._solution else ():
            print(f"{phase} : {seconds:.6f} s")

    def save_to_file(self, filename: str | os.PathLike[str]) -> None:
        """Write the problem and settings in Clarabel's JSON."""
        document = clarabel_json.to_document(self._solver.problem)
        document["settings"] = clarabel_settings.as_document(self._settings)
        with files.atomic_write(filename) as stream:
            stream.writelines(line + "\n" for line in documents.lines_of(document))

    def __repr__(self) -> str:
        return f"<DefaultSolver for {self._solver.problem!r}>"

    @contextmanager
    def _output(self) -> Iterator[Any]:
        if isinstance(self._target, str):
            with open(self._target, "a", encoding="utf-8") as stream:
                yield stream
        else:
            yield self._target or sys.stdout

    def _bounded(self, data: dict[str, Any]) -> dict[str, Any]:
        """``data`` with an infinite b wherever a nonnegative row reaches this solver's infinity."""
        if "b" not in data or not (data["b"] >= self._infinity).any():
            return data
        kinds = [isinstance(cone, NonnegativeCone) for cone in self._cones]
        one_sided = np.repeat(kinds, [cone.dim for cone in self._cones])
        if len(one_sided) != len(data["b"]):
            return data
        return data | {"b": np.where(one_sided & (data["b"] >= self._infinity), np.inf, data["b"])}

    def _linear_info(self) -> LinearSolverInfo:
        return LinearSolverInfo(
            self._solution.backend if self._solution else self._settings.direct_solve_method,
            self._settings.max_threads or os.cpu_count() or 1,
            nnzA=self._data["P"].nnz + self._data["A"].nnz,
            nnzL=self._solver.factor_entries,
        )

    def _info(self, record: Iteration, point: Any) -> DefaultInfo:
        P, A = self._data["P"], self._data["A"]
        x, s, z = _floats(point)
        s[~(np.abs(s) < self._infinity)] = 0
        Px = P @ x + P.T @ x - P.diagonal() * x
        unbounded = max(
            _norm(Px) / max(1, _norm(x)), _norm(A @ x + s) / max(1, _norm(x) + _norm(s))
        )
        return DefaultInfo(
            mu=float(record.mu),
            sigma=1.0 if record.sigma is None else float(record.sigma),
            step_length=float(record.step),
            iterations=record.iteration,
            cost_primal=float(record.objective),
            cost_dual=float(record.dual_objective),
            res_primal=float(record.primal_residual),
            res_dual=float(record.dual_residual),
            res_primal_inf=_norm(A.T @ z) / max(1, _norm(z)),
            res_dual_inf=unbounded,
            gap_abs=abs(float(record.objective) - float(record.dual_objective)),
            gap_rel=float(record.gap),
            ktratio=float(record.kappa_over_tau),
            solve_time=record.time,
            linsolver=self._linear_info(),
        )


def load_from_file(
    filename: str | os.PathLike[str], settings: DefaultSettings | None = None
) -> DefaultSolver:
    """A solver for a file in Clarabel's JSON, with the file's settings unless others are given."""
    with files.blaming(filename):
        document = documents.parse(files.read_bytes(filename))
        problem = clarabel_json.from_document(document)
        if settings is None:
            saved = documents.field(document, "settings", dict, {})
            settings = clarabel_settings.from_document(saved)
    return DefaultSolver(problem.P, problem.q, problem.A, problem.b, problem.cones, settings)


def _own(settings: Any) -> DefaultSettings:
    if not isinstance(settings, DefaultSettings):
        raise TypeError(
            f"settings must be an anycone.clarabel.DefaultSettings, not {settings!r:.40}"
        )
    return copy.copy(settings)


def _floats(point: Any) -> list[Floats]:
    return [np.array(vector, dtype=np.float64) for vector in (point.x, point.s, point.z)]


def _norm(v: Floats) -> float:
    return math.sqrt(v @ v)
