"""METIS's nested dissection, where pymetis is installed.

While it runs, METIS takes over SIGTERM for the whole process, as its way to report an error. On
the main thread the signal then only ends the ordering. With METIS on another, it crashes Python.
"""

from __future__ import annotations

import functools
import signal
import subprocess
import sys
import threading
from typing import Any

import numpy as np

from anycone.backends.ordering.graphs import Graph
from anycone.precision import Index
from anycone.precision.errors import TooLargeError

_ATTEMPTS = 5
_BYTES_PER_ENTRY = 256
"""Well above the memory that METIS takes for each vertex and edge."""
_CHILD = """\
import array, sys
sys.path[:] = sys.argv[3:]
import pymetis
data, n = array.array(sys.argv[1], sys.stdin.buffer.read()), int(sys.argv[2])
order = pymetis.nested_dissection(pymetis.CSRAdjacency(data[: n + 1], data[n + 1 :]))[0]
sys.stdout.buffer.write(array.array(sys.argv[1], order))
"""


@functools.cache
def library() -> Any:
    """pymetis, or None: it has no wheels for Windows or for Linux on arm64."""
    try:
        import pymetis
    except ImportError:
        return None
    return pymetis


def nested_dissection(graph: Graph) -> Index:
    """The vertices in METIS's order."""
    if not len(graph.neighbours):
        return np.arange(len(graph.starts) - 1, dtype=np.uint32)
    starts, neighbours = (array.astype(library().zero_copy_dtype()) for array in graph[:2])
    on_main = threading.current_thread() is threading.main_thread()
    order = None if on_main else _in_child(starts, neighbours)
    for _ in range(_ATTEMPTS):
        order = _in_process(starts, neighbours) if order is None else order
        if order is not None:
            return np.array(order, dtype=np.uint32)
    raise RuntimeError("METIS keeps failing; use ordering='amd'")


def _in_process(starts: Any, neighbours: Any) -> Any:
    """The order, or None if SIGTERM cut it short and the program's own handler lets us go on."""
    try:
        return library().nested_dissection(library().CSRAdjacency(starts, neighbours))[0]
    except RuntimeError:  # pymetis does not say whether a signal came or memory ran out.
        pass
    finally:
        if callable(signal.getsignal(signal.SIGTERM)) and hasattr(signal, "siginterrupt"):
            signal.siginterrupt(signal.SIGTERM, True)  # METIS puts the handler back without this.
    try:
        np.empty(_BYTES_PER_ENTRY * (len(starts) + len(neighbours)), np.uint8)
    except MemoryError:
        message = f"there is not enough memory to order a matrix of order {len(starts) - 1:,}"
        raise TooLargeError(message) from None
    if hasattr(signal, "pthread_sigmask"):  # METIS jumps out of its handler, leaving it blocked.
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGTERM])
    signal.raise_signal(signal.SIGTERM)
    return None


def _in_child(starts: Any, neighbours: Any) -> Any:
    """The order from a process of its own, or None where Python cannot start one."""
    if not sys.executable or getattr(sys, "frozen", False):
        return None
    n, data = len(starts) - 1, starts.tobytes() + neighbours.tobytes()
    command = [sys.executable, "-I", "-c", _CHILD, starts.dtype.char, str(n), *map(str, sys.path)]
    try:
        done = subprocess.run(command, input=data, capture_output=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        return None
    return (
        np.frombuffer(done.stdout, starts.dtype) if len(done.stdout) == starts[1:].nbytes else None
    )
