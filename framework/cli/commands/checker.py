"""write a proof checker that needs only Python's standard library"""

from __future__ import annotations

import sys
from argparse import Namespace
from typing import Any


def options(add: Any) -> None:
    """The arguments."""
    add(
        "-o", "--output", metavar="OUT", help="the file to write, such as check.py (default: print)"
    )


def run(args: Namespace) -> int:
    """Write the script."""
    from anycone.formats.files import atomic_write
    from anycone.verification.standalone import checker_script

    if args.output is None:
        sys.stdout.buffer.write(checker_script().encode())
    else:
        with atomic_write(args.output) as stream:
            stream.write(checker_script())
    return 0
