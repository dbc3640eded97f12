"""The ``anycone`` program, and ``python -m anycone``."""

import gc
import sys


def run() -> int:
    """Run the command line as a process of its own."""
    # Importing Numba makes so many lasting objects that collecting garbage among them, as they
    # are made and again at exit, would take a fifth of a short run.
    gc.set_threshold(200_000)
    from anycone.cli.program import main

    status = main()
    gc.freeze()
    return status


if __name__ == "__main__":
    sys.exit(run())
