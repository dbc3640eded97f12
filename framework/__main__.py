"""``python -m anycone``."""

import sys

from anycone.cli import main

if __name__ == "__main__":
    sys.exit(main())
