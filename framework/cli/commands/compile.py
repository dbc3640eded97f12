"""compile the kernels ahead of time, so that no solve waits for them"""

from __future__ import annotations

import sys
from argparse import Namespace
from time import perf_counter
from typing import Any

PRECISIONS = ("float64", "dd", "qd")


def options(add: Any) -> None:
    """The arguments."""
    default = " ".join(PRECISIONS)
    add("--precision", nargs="+", action="extend", metavar="NAME", help=f"default: {default}")
    add("-j", "--jobs", type=int, metavar="N", help="processes to use (default: one for each core)")
    add("-q", "--quiet", action="store_true", help="print nothing but errors")


def run(args: Namespace) -> int:
    """Fill the cache."""
    from anycone.cli.rehearsal import rehearse
    from anycone.precision import get_precision
    from anycone.precision.errors import InputError
    from anycone.precision.kernels import ahead, backend, cache

    given = [name for names in args.precision or PRECISIONS for name in names.split(",")]
    names = list(dict.fromkeys(get_precision(name).name for name in given))
    if args.jobs is not None and args.jobs < 1:
        raise InputError(f"--jobs must be at least 1, not {args.jobs}")
    if reason := backend.obstacle():
        raise InputError(f"kernels cannot be kept, because {reason}")
    if not args.quiet:
        print(f"anycone: compiling kernels for {', '.join(names)}", file=sys.stderr, flush=True)
    start = perf_counter()
    count = ahead.compile_all(rehearse, names, args.jobs)
    if not args.quiet:
        done = f"{count} kernels compiled" if count else "All kernels were found"
        print(f"{done} in {perf_counter() - start:.0f} s; they are in {cache.cache_directory()}")
    return 0
