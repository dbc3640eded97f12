"""Backends by name."""

from __future__ import annotations

import copy
import functools
import importlib
import importlib.util
from typing import NamedTuple

from anycone.backends.base import FactorOptions, LinearSolver, Pattern
from anycone.backends.guard import Guarded, is_ours
from anycone.backends.ordering.symbolic import symbolic_cost
from anycone.precision import Precision
from anycone.precision.errors import InputError, MissingDependencyError

__all__ = ["BackendInfo", "check_backend", "get_backend", "installed_backends", "symbolic_cost"]


class _Entry(NamedTuple):
    """The backend ``name`` is the class ``Name`` in the module ``anycone.backends.name``."""

    module: str
    distribution: str
    precisions: str
    install: str


_BACKENDS = {
    "native": _Entry("anycone", "anycone", "every precision", "pip install ."),
    "qdldl": _Entry("qdldl", "qdldl", "float64", "pip install qdldl"),
    "cholmod": _Entry(
        "sksparse",
        "scikit-sparse",
        "float64",
        'apt install libsuitesparse-dev && pip install ".[cholmod]"',
    ),
    "pardiso": _Entry("pypardiso", "pypardiso", "float64", "pip install pypardiso"),
    "lapack": _Entry("scipy", "scipy", "float32, float64", "pip install scipy"),
}


class BackendInfo(NamedTuple):
    """One line of ``anycone info``."""

    name: str
    installed: bool
    version: str | None
    precisions: str
    """The precisions it factors in."""
    install: str
    """The command that installs it."""


def installed_backends() -> list[BackendInfo]:
    """Every named backend, installed or not. No library is loaded."""
    from importlib import metadata

    found = []
    for name, entry in _BACKENDS.items():
        installed = importlib.util.find_spec(entry.module) is not None
        try:
            version = metadata.version(entry.distribution) if installed else None
        except metadata.PackageNotFoundError:
            version = None
        found.append(BackendInfo(name, installed, version, entry.precisions, entry.install))
    return found


@functools.cache
def _load(name: str) -> type[LinearSolver]:
    if name not in _BACKENDS:
        raise InputError(f"unknown backend {name!r}: use auto, {', '.join(_BACKENDS)}")
    entry = _BACKENDS[name]
    try:
        importlib.import_module(entry.module)
        return getattr(importlib.import_module(f"{__package__}.{name}"), name.capitalize())
    except (ImportError, OSError) as error:
        raise MissingDependencyError(
            f"the {name} backend needs {entry.distribution} ({error}): {entry.install}"
        ) from error


def _name(backend: object) -> str:
    if not isinstance(backend, str):
        raise InputError(f"backend must be a name or a LinearSolver instance, not {backend!r}")
    return backend.strip().lower()


def check_backend(backend: str | LinearSolver) -> None:
    """Raise now what ``get_backend`` would raise for an unknown or missing backend."""
    if not isinstance(backend, LinearSolver) and (name := _name(backend)) != "auto":
        _load(name)


def get_backend(
    backend: str | LinearSolver, pattern: Pattern, working: Precision, options: FactorOptions
) -> LinearSolver:
    """A solver of its own for the caller, not yet analysed."""
    if isinstance(backend, LinearSolver):
        return copy.copy(backend) if is_ours(type(backend)) else Guarded(copy.copy(backend))
    name = _name(backend)
    return _load("native" if name == "auto" else name)()
