"""The ``anycone`` command: its arguments, and how it ends."""

from __future__ import annotations

import argparse
import atexit
import gc
import io
import os
import pkgutil
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from anycone.cli import commands
from anycone.version import __version__

BAD_INPUT, INTERRUPTED, BROKEN_PIPE = 2, 130, 141

_EXIT = "Exit status: 0 solved or certified infeasible, 1 any other outcome, 2 bad input."


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, or as the whole process; return its exit status."""
    if argv is None:
        # Collecting garbage while Numba loads, and again at exit, is a third of a small solve.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and stream.errors in ("strict", "surrogateescape"):
            stream.reconfigure(errors="backslashreplace")
    try:
        status = _run(list(sys.argv[1:] if argv is None else argv))
        sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        print("anycone: interrupted", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        # Python flushes stdout once more as it exits, and would report the pipe again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return BROKEN_PIPE


def _run(argv: list[str]) -> int:
    parser = _parser(argv[0] if argv else "")
    try:
        args = parser.parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    if args.command is None:
        parser.print_help(sys.stderr)
        return BAD_INPUT
    from anycone.precision.errors import InputError
    from anycone.precision.kernels.progress import silenced

    with warnings.catch_warnings(), silenced(getattr(args, "quiet", False)):
        warnings.showwarning = _show_warning
        try:
            return args.run(args)
        except BrokenPipeError:
            raise
        except (InputError, OSError) as error:
            print(f"anycone: error: {error}", file=sys.stderr)
        except MemoryError:
            print("anycone: error: there is not enough memory for this problem", file=sys.stderr)
    return BAD_INPUT


def _show_warning(message: Warning | str, *details: Any, **keywords: Any) -> None:
    print(f"anycone: warning: {message}", file=sys.stderr)


def _parser(first: str) -> argparse.ArgumentParser:
    """The parser for a command line that begins with ``first``; it loads no other command."""
    parser = argparse.ArgumentParser(
        prog="anycone", description="Conic optimisation in any precision, with proof.", epilog=_EXIT
    )
    parser.add_argument("--version", action="version", version=f"anycone {__version__}")
    subparsers = parser.add_subparsers(dest="command", metavar="COMMAND")
    names = [module.name for module in pkgutil.iter_modules(commands.__path__)]
    for name in [first] if first in names else names:
        module = import_module(f"{commands.__name__}.{name}")
        # Abbreviations would break scripts whenever an option is added.
        own = subparsers.add_parser(
            name, help=module.__doc__, description=module.__doc__, allow_abbrev=False
        )
        own.set_defaults(run=module.run)
        module.options(own.add_argument)
    if first not in [*names, "--version"]:
        from importlib.metadata import entry_points

        for name, entry in {e.name: e for e in entry_points(group="anycone.commands")}.items():
            try:
                entry.load()(subparsers)
            except (ImportError, AttributeError) as error:
                _show_warning(f"the {name} command cannot be loaded: {error}")
    return parser
