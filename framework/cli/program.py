"""The ``anycone`` command: its arguments, and how it ends."""

from __future__ import annotations

import argparse
import atexit
import gc
import io
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from anycone.version import __version__

BAD_INPUT, INTERRUPTED, BROKEN_PIPE = 2, 130, 141

_OWN_COMMANDS = ("solve", "verify", "convert", "info", "--version")
_FILE = "an .mps, .qps, .cbf, .dat-s, .mat, .json or .anycone file, compressed or not"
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
    parser = _parser(with_extensions=not argv or argv[0] not in _OWN_COMMANDS)
    try:
        args = parser.parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    if args.command is None:
        parser.print_help(sys.stderr)
        return BAD_INPUT
    from anycone.precision.errors import InputError
    from anycone.precision.kernels.kernel import on_first_compile

    with warnings.catch_warnings(), on_first_compile(lambda: _announce_compiling(args)):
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


def _announce_compiling(args: argparse.Namespace) -> None:
    if not getattr(args, "quiet", False):
        print(
            "anycone: compiling kernels; they are kept for later runs", file=sys.stderr, flush=True
        )


def _show_warning(message: Warning | str, *details: Any, **keywords: Any) -> None:
    print(f"anycone: warning: {message}", file=sys.stderr)


def _run_own(args: argparse.Namespace) -> int:
    from anycone.cli import commands

    return getattr(commands, args.command)(args)


def _parser(with_extensions: bool) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="anycone", description="Conic optimisation in any precision, with proof.", epilog=_EXIT
    )
    parser.add_argument("--version", action="version", version=f"anycone {__version__}")
    subparsers = parser.add_subparsers(dest="command", metavar="COMMAND")

    def command(name: str, summary: str) -> Any:
        # Abbreviations would break scripts whenever an option is added.
        own = subparsers.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        own.set_defaults(run=_run_own)
        return own.add_argument

    _solve_options(command("solve", "solve the problem in a file"))
    _verify_options(command("verify", "prove or refute an answer, or recheck a saved proof"))
    _convert_options(command("convert", "write a problem in another format"))
    add = command("info", "list what is installed, or describe a problem")
    add("file", metavar="FILE", nargs="?", help=_FILE)
    _reading_options(add)
    add("--json", action="store_true", help="print one JSON object")
    if with_extensions:
        from importlib.metadata import entry_points

        for name, entry in {e.name: e for e in entry_points(group="anycone.cli.commands")}.items():
            try:
                entry.load()(subparsers)
            except (ImportError, AttributeError) as error:
                _show_warning(f"the {name} command cannot be loaded: {error}")
    return parser


def _reading_options(add: Any) -> None:
    add("--relax", action="store_true", help="treat integer variables as continuous")
    add(
        "--format", help="mps, cbf, sdpa, mat, clarabel or anycone (default: by name, then content)"
    )


def _solve_options(add: Any) -> None:
    add("file", metavar="FILE", help=_FILE)
    add(
        "--precision",
        metavar="P",
        help="auto (default), float32, float64, dd, qd, mpmath:BITS, mpfr:BITS, or a ladder such "
        "as float64,qd",
    )
    add("--backend", metavar="B", help="auto (default), native, qdldl, cholmod, pardiso or lapack")
    add("--tol", metavar="T", help="the tolerance, such as 1e-8 or 1e-400")
    add("--max-iter", metavar="N", type=int, help="stop after N iterations")
    add("--time-limit", metavar="SECONDS", type=float, help="stop after this long")
    add("--threads", metavar="N", type=int, help="use at most N threads")
    add("--strategy", metavar="S", help="for PSD cones: auto (default), plain, decomposed or schur")
    add(
        "--set",
        metavar="NAME=VALUE",
        action="append",
        default=[],
        type=_setting,
        help="any other setting of anycone.solve; may be repeated",
    )
    _reading_options(add)
    add("--verify", action="store_true", help="prove bounds on the optimum, and judge the answer")
    add("--proof", metavar="OUT", help="verify, and save the proof")
    add("-o", "--output", metavar="OUT", help="save the solution, with all its digits")
    add("--json", action="store_true", help="print one JSON object; the log goes to stderr")
    add("-q", "--quiet", action="store_true", help="print no log")


def _verify_options(add: Any) -> None:
    add("file", metavar="FILE", help=_FILE)
    add("answer", metavar="SOLUTION", help="a saved solution or proof, or JSON with x and z")
    add("--tol", metavar="T", help="how far a right objective may be from the optimum, relatively")
    add("--time-limit", metavar="SECONDS", type=float, help="stop searching after about this long")
    _reading_options(add)
    add("--proof", metavar="OUT", help="save the proof")
    add("--json", action="store_true", help="print one JSON object")


def _convert_options(add: Any) -> None:
    add("file", metavar="IN", help=_FILE)
    add("output", metavar="OUT", help="an .mps, .qps, .cbf, .dat-s, .json or .anycone file")
    _reading_options(add)
    add("--to", metavar="FORMAT", help="the format of OUT (default: by name)")
    add("--lossy", action="store_true", help="round or drop what the format cannot hold")


def _setting(text: str) -> tuple[str, Any]:
    """A name and its value. Numbers below one stay text, so that they stay exact."""
    name, equals, value = (part.strip() for part in text.partition("="))
    name = name.replace("-", "_")
    if not equals or not name.isidentifier():
        raise argparse.ArgumentTypeError(f"expected NAME=VALUE, not {text!r}")
    constants = {"true": True, "false": False, "null": None}
    if value.lower() in constants:
        return name, constants[value.lower()]
    with suppress(ValueError):
        if name == "time_limit" or float(value) >= 1 or value == "0":
            return name, int(value) if value.isdecimal() else float(value)
    return name, value
