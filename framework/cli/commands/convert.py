"""write a problem in another format"""

from __future__ import annotations

from argparse import Namespace
from typing import Any

import anycone
from anycone.cli.shared import FILE, check_outputs, read_problem, reading_options
from anycone.formats import WRITTEN


def options(add: Any) -> None:
    """The arguments."""
    add("file", metavar="IN", help=FILE)
    add("output", metavar="OUT", help=f"an {WRITTEN} file")
    reading_options(add)
    add("--to", metavar="FORMAT", help="the format of OUT (default: by name)")
    add("--lossy", action="store_true", help="round or drop what the format cannot hold")


def run(args: Namespace) -> int:
    """Write the problem again."""
    check_outputs([args.file], [args.output])
    anycone.write(read_problem(args), args.output, format=args.to, lossy=args.lossy)
    return 0
