"""What the operating system is asked about processes and the machine."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import os
import platform
import re
import signal
import subprocess
import sys
from pathlib import Path

_PR_SET_PDEATHSIG = 1


def confine(memory_limit: float | None = None) -> None:
    """On Linux, make this process die with its parent, and cap its address space."""
    if sys.platform == "linux":
        import resource

        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        if memory_limit:
            with contextlib.suppress(ValueError):  # A lower limit is already in force.
                resource.setrlimit(resource.RLIMIT_AS, (int(memory_limit),) * 2)


def resident_bytes(pid: int) -> int:
    """The memory that a process holds; 0 if that cannot be found out."""
    try:
        if sys.platform == "linux":
            pages = Path(f"/proc/{pid}/statm").read_text().split()[1]
            return int(pages) * os.sysconf("SC_PAGE_SIZE")
        return 1024 * int(subprocess.check_output(["ps", "-o", "rss=", "-p", str(pid)]))
    except (OSError, ValueError, IndexError, subprocess.CalledProcessError):
        return 0


@functools.cache
def machine() -> dict[str, object]:
    """The CPU's model, the number of cores and the system."""
    model = platform.processor() or platform.machine()
    with contextlib.suppress(OSError):
        if found := re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text()):
            model = found[1]
    return {"cpu": model, "cores": os.cpu_count(), "system": f"{sys.platform} {platform.machine()}"}
