"""The disk cache of compiled kernels.

Each compiled signature is one file, written atomically and named by a hash of everything it was
built from. It holds a checksum, a line of JSON and an object file. Any failure to read or write
only means compiling again.
"""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
import stat
import time
import uuid
from pathlib import Path
from typing import NamedTuple

_KEEP_SECONDS = 30 * 24 * 3600
_CHECK_BYTES = hashlib.sha256().digest_size


class Code(NamedTuple):
    """A compiled kernel."""

    name: str
    symbols: list[str]
    """What it needs from ``linking``."""
    dtypes: list[str]
    """Those of the arrays that it returns."""
    machine_code: bytes


def cache_directory() -> Path:
    """``ANYCONE_CACHE_DIR`` if set, else a folder under Numba's or the user's cache."""
    if chosen := os.environ.get("ANYCONE_CACHE_DIR"):
        return Path(chosen).expanduser()
    base = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
    return Path(base or os.path.expanduser("~/.cache")) / "anycone"


def _is_safe(status: os.stat_result) -> bool:
    """Whether only this user and root can write to it. Windows has no such bits to read."""
    if not hasattr(os, "geteuid"):
        return True
    shared = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    return status.st_uid in (0, os.geteuid()) and not shared


def obstacle() -> str | None:
    """Why nothing can be stored, if that is so. The folder is made if need be."""
    folder = cache_directory()
    try:
        folder.mkdir(mode=0o755, parents=True, exist_ok=True)
        if not _is_safe(folder.stat()):
            return f"others can write to {folder} (use chmod go-w, or set ANYCONE_CACHE_DIR)"
        if os.access(folder, os.W_OK):
            return None
    except OSError:
        pass
    return f"{folder} cannot be written (set ANYCONE_CACHE_DIR)"


def _checksum(name: str, body: bytes) -> bytes:
    return hashlib.sha256(name.encode() + body).digest()


def read(name: str) -> Code | None:
    """The code stored under ``name``, unless it is missing or damaged, or others could alter it."""
    folder = cache_directory()
    try:
        if not _is_safe(folder.stat()):
            return None
        with open(folder / name, "rb") as file:
            stored = file.read() if _is_safe(os.fstat(file.fileno())) else b""
    except OSError:
        return None
    check, body = stored[:_CHECK_BYTES], stored[_CHECK_BYTES:]
    if _checksum(name, body) != check:
        return None
    header, _, machine_code = body.partition(b"\n")
    return Code(**json.loads(header), machine_code=machine_code)


def write(name: str, code: Code) -> None:
    """Store ``code``, and drop the versions of it that have long gone unused."""
    if obstacle():
        return
    header, folder = code._asdict(), cache_directory()
    del header["machine_code"]
    body = json.dumps(header).encode() + b"\n" + code.machine_code
    draft = folder / uuid.uuid4().hex
    with contextlib.suppress(OSError):
        try:
            # Others may read it, so that an image or a cluster can share one cache.
            with open(draft, "xb", opener=lambda path, flags: os.open(path, flags, 0o644)) as file:
                file.write(_checksum(name, body) + body)
            os.replace(draft, folder / name)
        finally:
            draft.unlink(missing_ok=True)
        for other in folder.glob(name.rpartition("-")[0] + "-*.kernel"):
            if other.stat().st_atime < time.time() - _KEEP_SECONDS:
                other.unlink()


def tally(marks: int, full: int) -> bool:
    """Add to a count that all processes share. If it is then ``full``, say so and start again."""
    if obstacle():
        return False
    path = cache_directory() / "tally"
    with contextlib.suppress(OSError):
        with open(path, "ab", buffering=0) as file:
            file.write(b"|" * marks)
            count = file.tell()
        if count >= full:
            path.unlink()
            return True
    return False
