"""The command line of the checker."""

from __future__ import annotations

import argparse
import io
import sys
from collections import Counter
from importlib import import_module

from anycone.verification.checker.bounds import Checker
from anycone.verification.checker.conclusion import conclusions, reported
from anycone.verification.checker.document import (
    MALFORMED,
    complaint,
    fingerprint,
    parse_document,
    parse_statement,
    parse_witnesses,
)
from anycone.verification.checker.statement import Statement, printable

MAX_FILE = 2 << 30
"""The most bytes that a proof may have, after decompression."""

_COMPRESSED = {b"\x1f\x8b": "gzip", b"BZ": "bz2", b"\xfd7": "lzma"}


def description(data: Statement) -> str:
    """Which problem a proof is about."""
    rows: Counter[str] = Counter()
    for kind, size, _ in data.cones:
        rows[printable(kind)] += size
    cones = ", ".join(f"{count} {kind}" for kind, count in rows.items() if count) or "none"
    name = f' "{printable(data.labels.name)}"' if data.labels.name else ""
    aim, degree = "minimise" if data.sense > 0 else "maximise", bool(data.P.entries)
    return (
        f"Problem{name}: {aim} a {'quadratic' if degree else 'linear'} objective; "
        f"variables: {data.n}; rows: {cones}.\nSHA-256 of its data: {fingerprint(data)}"
    )


def _load(path: str) -> bytes:
    with open(path, "rb") as file:
        module = _COMPRESSED.get(file.peek(2)[:2])
        try:
            content = (import_module(module).open(file) if module else file).read(MAX_FILE + 1)
        except Exception as error:  # Each module has errors of its own for damaged data.
            raise OSError(f"cannot be read: {error}") from None
    if len(content) > MAX_FILE:
        raise ValueError(f"the file is past the limit of {MAX_FILE >> 30} GiB")
    return content


def main() -> int:
    """Exit with 0 if the proof has witnesses and all pass, 1 if not, and 2 for a bad file."""
    parser = argparse.ArgumentParser(description="Check a proof that anycone saved.")
    parser.add_argument("proof", help="the proof's file, which may be compressed")
    parser.add_argument("--exact", action="store_true", help="also print the bounds as ratios")
    args = parser.parse_args()
    if hasattr(sys, "set_int_max_str_digits"):
        sys.set_int_max_str_digits(0)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        content = parse_document(_load(args.proof))
        data = parse_statement(content)
        witnesses = parse_witnesses(content, data)
    except (OSError, *MALFORMED) as error:
        why = error.strerror or str(error) if isinstance(error, OSError) else complaint(error)
        print(printable(f"{args.proof}: {why}"), file=sys.stderr)
        return 2
    findings = Checker(data).check(witnesses)
    print(description(data), *conclusions(data, findings), sep="\n")
    if args.exact:
        print("lower = {}\nupper = {}".format(*reported(data, findings.lower, findings.upper)))
    for role, reason in findings.rejected.items():
        print(f"The {role} witness is rejected: {reason}.")
    for note in data.labels.notes:
        print(f"Note from the file: {printable(note)}")
    return 0 if findings.accepted and not findings.rejected else 1


if __name__ == "__main__":
    sys.exit(main())
