"""The disk cache of compiled kernels.

Each compiled signature is one file, written atomically and named by a hash of everything it was
built from: the bytecode of the kernel and of all it calls, the constants they read, the files
that define the primitives and the compiler, the processor, and the versions of Python and Numba.
Any failure to read or write only means compiling again.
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

import llvmlite
import numba
import numpy as np
from numba.core.registry import cpu_target

from anycone.precision.kernels.linking import Code

_COMPILER = ("compiler", "entry", "kernel", "linking", "lowering", "passes", "routine")
_LIBRARIES = ("math", "numba", "numpy", "operator")
_KEEP_SECONDS = 30 * 24 * 3600
_CHECK_BYTES = hashlib.sha256().digest_size


def cache_directory() -> Path:
    """``ANYCONE_CACHE_DIR`` if set, else a folder under Numba's or the user's cache."""
    if chosen := os.environ.get("ANYCONE_CACHE_DIR"):
        return Path(chosen)
    base = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
    return Path(base or os.path.expanduser("~/.cache")) / "anycone"


@functools.cache
def _digest(path: str | Path) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


@functools.cache
def _toolchain() -> str:
    files = [_digest(Path(__file__).with_name(f"{name}.py")) for name in _COMPILER]
    versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
    return repr((files, versions, cpu_target.target_context.codegen().magic_tuple()))


def _code_facts(code: CodeType, names: list[str]) -> Iterator[Any]:
    names += code.co_names
    yield code.co_code, code.co_names, code.co_argcount, code.co_flags
    for constant in code.co_consts:
        yield from _code_facts(constant, names) if isinstance(constant, CodeType) else [constant]


def _body_facts(function: FunctionType, seen: set[Any]) -> Iterator[Any]:
    """The bytecode of a function that is compiled, and the facts of all that it names."""
    names: list[str] = []
    yield from _code_facts(function.__code__, names)
    reached = [function.__globals__.get(name) for name in names]
    reached += [cell.cell_contents for cell in function.__closure__ or ()]
    reached.append(function.__defaults__)
    for value in reached:
        if not isinstance(value, ModuleType):
            yield from _facts(value, seen)
        elif value.__name__.partition(".")[0] not in _LIBRARIES:
            inner = (vars(value).get(name) for name in names)
            reached += [item for item in inner if not any(item is other for other in reached)]


def _facts(value: Any, seen: set[Any]) -> Iterator[Any]:
    """What compiled code takes from a value that it names."""
    value = getattr(value, "py_func", None) or getattr(value, "_defn", value)
    if isinstance(value, tuple):
        yield len(value), getattr(value, "_fields", ())
        for item in value:
            yield from _facts(item, seen)
    elif isinstance(value, np.ndarray):
        yield value.dtype, value.shape, value.tobytes()
    elif isinstance(value, int | float | complex | str | bytes | np.generic | np.dtype):
        yield value
    elif isinstance(value, FunctionType):
        yield value.__module__, value.__qualname__
        if value in seen or value.__module__.partition(".")[0] in _LIBRARIES:
            return
        seen.add(value)
        if hasattr(value, "routine"):
            # A routine is linked by name, so only the way it is called matters.
            yield value.__annotations__
        elif hasattr(value, "compiled_from_source"):
            yield from _body_facts(value, seen)
        else:
            # The compiled form of a primitive is defined beside it.
            yield _digest(value.__code__.co_filename)
            if not value.__module__.startswith("anycone.precision"):
                yield from _body_facts(value, seen)
    elif callable(value):
        yield getattr(value, "__qualname__", str(type(value))), getattr(value, "_fields", ())
        yield str(value) if isinstance(value, numba.types.Type) else None


def _type_facts(kind: Any) -> Iterator[Any]:
    """A Numba type's name, its fields, and the ``source_files`` that give it arithmetic."""
    yield str(kind), getattr(kind, "fields", ())
    yield from map(_digest, getattr(kind, "source_files", ()))
    if isinstance(kind, numba.types.BaseNamedTuple):
        yield kind.instance_class.__module__
    parts = [kind.dtype] if isinstance(kind, numba.types.Array) else getattr(kind, "types", ())
    for part in parts:
        yield from _type_facts(part)


def locate(function: FunctionType, args: Any, result: Any) -> Path | None:
    """The file for this signature of ``function``; None if its sources cannot be read."""
    try:
        facts = [_toolchain(), str(result), *_body_facts(function, {function})]
        facts += [fact for kind in args for fact in _type_facts(kind)]
    except OSError:
        return None
    key = hashlib.sha256(repr(facts).encode()).hexdigest()[:32]
    return cache_directory() / f"{function.__module__}.{function.__name__}-{key}.kernel"


def read(path: Path) -> Code | None:
    """The code in a cache file, unless that is missing or damaged."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    check, body = stored[:_CHECK_BYTES], stored[_CHECK_BYTES:]
    return pickle.loads(body) if hashlib.sha256(body).digest() == check else None


def write(path: Path, code: Code) -> None:
    """Store ``code``, and drop the versions of it that have long gone unused."""
    body = pickle.dumps(code)
    with contextlib.suppress(OSError):
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        handle, draft = tempfile.mkstemp(dir=path.parent)
        try:
            with open(handle, "wb") as file:
                file.write(hashlib.sha256(body).digest() + body)
            os.replace(draft, path)
        finally:
            Path(draft).unlink(missing_ok=True)
        for other in path.parent.glob(path.name.rpartition("-")[0] + "-*.kernel"):
            if other.stat().st_atime < time.time() - _KEEP_SECONDS:
                other.unlink()
