"""The memory limit, checked before anything large is allocated."""

from __future__ import annotations

import contextlib
import math
import os
import sys
from pathlib import Path

from anycone.backends.base import FactorOptions
from anycone.precision import Precision
from anycone.precision.errors import TooLargeError

MAX_FACTOR_ENTRIES = 2**32 - 1
_ALWAYS_FITS = 1 << 24
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def number_bytes(precision: Precision) -> int:
    """The memory that one entry of an array takes, its Python object included."""
    return 128 + precision.bits // 8 if precision.dtype.hasobject else precision.dtype.itemsize


def machine_memory() -> float:
    """The least of physical memory, the container's limit and the address space left, in bytes."""
    if sys.platform == "win32":
        return math.inf
    import resource

    page = os.sysconf("SC_PAGE_SIZE")
    limits = [page * os.sysconf("SC_PHYS_PAGES")]
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
    if address_space != resource.RLIM_INFINITY:
        with contextlib.suppress(OSError):
            address_space -= page * int(Path("/proc/self/statm").read_text().split()[0])
        limits.append(max(address_space, 0))
    return min(limits)


def check_fits(size: float, limit: int | None, what: str) -> None:
    """Raise TooLargeError if ``what``, of ``size`` bytes, passes ``limit`` or the machine's."""
    if limit is not None and size > limit:
        raise TooLargeError(f"{what} needs about {_text(size)}; memory_limit is {_text(limit)}")
    if size > _ALWAYS_FITS and size > (available := machine_memory()):
        raise TooLargeError(
            f"{what} needs about {_text(size)}; the memory here is limited to {_text(available)}"
        )


def check_factor_fits(entries: int, entry_bytes: float, options: FactorOptions) -> None:
    """Raise TooLargeError if a factor passes the memory limit or the range of its indices."""
    check_fits(entries * entry_bytes, options.memory_limit, f"a factor of {entries:,} entries")
    if entries > MAX_FACTOR_ENTRIES:
        raise TooLargeError(f"a factor of {entries:,} entries passes {MAX_FACTOR_ENTRIES:,}")


def _text(size: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:,.1f} TB"
