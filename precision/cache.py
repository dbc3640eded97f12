"""The disk cache of compiled kernels.

Numba's own cache misses an edit to a callee in another file, wants to write beside the source,
and shares one index between processes. Here each compiled signature is one file, named by a
hash of everything it was built from and written atomically.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import pickle
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult

from anycone.precision import linking

_PACKAGE = Path(__file__).parent
_KEEP_SECONDS = 30 * 24 * 3600


def cache_directory() -> Path:
    """``ANYCONE_CACHE_DIR`` if set, else a folder under Numba's or the user's cache."""
    if chosen := os.environ.get("ANYCONE_CACHE_DIR"):
        return Path(chosen)
    base = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
    return Path(base or os.path.expanduser("~/.cache")) / "anycone"


@functools.cache
def _digest(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _collect(function: FunctionType, seen: set[Any], facts: set[str]) -> None:
    """Add to ``facts`` the source files and constants that ``function`` can reach."""
    if function in seen:
        return
    seen.add(function)
    facts.add(_digest(function.__code__.co_filename))
    names = set(_names(function.__code__))
    reached = [(name, function.__globals__.get(name)) for name in names]
    reached += [("", cell.cell_contents) for cell in function.__closure__ or ()]
    for _, value in list(reached):
        if isinstance(value, ModuleType) and value.__name__.startswith("anycone"):
            reached += [(name, vars(value).get(name)) for name in names]
    if function.__module__.startswith(__package__):
        # The compiled form of a primitive lives in an overload beside it, under another name.
        reached += [item for item in function.__globals__.items() if callable(item[1])]
    for name, value in reached:
        value = getattr(value, "py_func", None) or getattr(value, "_defn", value)
        if hasattr(value, "routine") and isinstance(value, FunctionType):
            # A routine is linked by name, so only the way it is called matters.
            facts.update((_digest(value.__code__.co_filename), str(value.__annotations__)))
        elif isinstance(value, int | float | str):
            facts.add(f"{name}={value!r}")
        elif isinstance(value, FunctionType) and (
            value.__module__ == function.__module__ or value.__module__.startswith("anycone")
        ):
            _collect(value, seen, facts)


def _defining_files(kind: Any) -> Iterator[str]:
    """The files that give a Numba type of ours its arithmetic (its ``source_files``)."""
    yield from getattr(kind, "source_files", ())
    for part in getattr(kind, "types", ()):
        yield from _defining_files(part)
    if isinstance(kind, numba.types.Array):
        yield from _defining_files(kind.dtype)


class KernelCache(NullCache):
    """Loads and saves the compiled signatures of one function. A failure means a recompile."""

    def __init__(self, function: FunctionType) -> None:
        self._function = function
        self._stem = f"{function.__module__}.{function.__name__}"

    def _path(self, signature: Any, codegen: Any) -> Path:
        facts = {_digest(str(_PACKAGE / "kernel.py")), self._function.__qualname__}
        _collect(self._function, set(), facts)
        kinds = getattr(signature, "args", signature)
        facts.update(_digest(path) for kind in kinds for path in _defining_files(kind))
        key = (sorted(facts), str(signature), codegen.magic_tuple(), numba.__version__, sys.version)
        name = hashlib.sha256(repr(key).encode()).hexdigest()[:32]
        return cache_directory() / f"{self._stem}-{name}.nbc"

    def load_overload(self, sig: Any, target_context: Any) -> CompileResult | None:
        target_context.refresh()
        try:
            stored = self._path(sig, target_context.codegen()).read_bytes()
            symbols, payload = pickle.loads(stored)
        except (OSError, EOFError, ImportError, AttributeError, pickle.UnpicklingError):
            return None
        linking.link(symbols)
        return CompileResult._rebuild(target_context, *payload)

    def save_overload(self, sig: Any, cres: CompileResult) -> None:
        if cres.library.has_dynamic_globals:
            return
        with contextlib.suppress(OSError):
            path = self._path(sig, cres.codegen)
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
                file.write(serialize.dumps((linking.needed_by(cres.library), cres._reduce())))
            os.replace(file.name, path)
            for other in path.parent.glob(f"{self._stem}-*.nbc"):
                if other.stat().st_atime < time.time() - _KEEP_SECONDS:
                    other.unlink()
