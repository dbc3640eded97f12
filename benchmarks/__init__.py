"""The asv benchmarks. They need no data files; docs/tracking.md says how to run them."""

import os

# Left to itself, a process interprets its first small solves.
os.environ["ANYCONE_KERNELS"] = "compiled"
