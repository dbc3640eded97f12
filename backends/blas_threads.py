"""Limits the threads of the BLAS libraries for the length of a solve."""

from __future__ import annotations

import functools
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_lock = threading.Lock()
_limits: list[int] = []
"""The limits in force, in any thread."""
_originals: dict[str, int] = {}
"""Each library's setting from before them, by its file."""


@contextmanager
def limit_threads(threads: int | None) -> Iterator[None]:
    """A context in which BLAS uses at most ``threads``; None leaves it as it is.

    OpenBLAS has one setting for the whole process. While contexts overlap the lowest limit holds,
    and the last to end restores the setting. Libraries with a setting for each thread just nest.
    """
    if threads is None:
        yield
        return
    import scipy.linalg  # noqa: F401  (only libraries that are loaded can be limited)

    controller = _controller(len(sys.modules))
    try:
        with _lock:
            _limits.append(threads)
            _share(controller)
            lowest = min(_limits)
            own = [lib.filepath for lib in controller.lib_controllers if lib.num_threads != lowest]
        with controller.select(filepath=own).limit(limits=threads):
            yield
    finally:
        with _lock:
            _limits.remove(threads)
            _share(_controller(len(sys.modules)))


def _share(controller: Any) -> None:
    """Bring the settings of the whole process in line with ``_limits``."""
    changes = []
    for library in controller.lib_controllers:
        original = _originals.setdefault(library.filepath, library.num_threads)
        if library.num_threads != (wanted := min(_limits, default=original)):
            changes.append((library, wanted))
    if not _limits:
        _originals.clear()
    if changes:
        # A thread of its own reaches no per-thread setting. And from version 3.8, threadpoolctl
        # ignores other threads for as long as the one that first set OpenBLAS lives.
        setter = threading.Thread(target=lambda: [lib.set_num_threads(n) for lib, n in changes])
        setter.start()
        setter.join()


@functools.lru_cache(maxsize=1)
def _controller(modules: int) -> Any:
    """Finding the libraries is slow, and only an import can load another."""
    from threadpoolctl import ThreadpoolController

    # SCS, for one, brings an OpenBLAS without threads, whose setting never follows.
    controller = ThreadpoolController()
    threaded = [lib for lib in controller.info() if lib.get("threading_layer") != "disabled"]
    return controller.select(filepath=[lib["filepath"] for lib in threaded])
