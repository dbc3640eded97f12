"""When a kernel that has no machine code yet is compiled, and when it is interpreted.

Compiling the kernels of a solve takes ten seconds or more, and a small solve is interpreted in a
tenth of one. So the interpreter gets an allowance, and compiling starts when that is spent.
"""

from __future__ import annotations

import os
from collections.abc import Callable

from anycone.precision.errors import InputError

MODES = AUTO, COMPILED, INTERPRETED = "auto", "compiled", "interpreted"

ALLOWANCE = 1.5
"""Seconds that a process interprets before it compiles: about what starting the compiler costs."""
SHARE = 0.05
"""After that, a kernel is compiled once it has taken this long: a sixth of a typical compile."""
LARGE = 20_000
"""A call of this much work is compiled at once. A unit is a microsecond of a linear kernel."""


class _Policy:
    fixed: str | None = None
    """A mode that overrides the environment's."""
    claim: Callable[[str], bool] | None = None
    """Where processes share the compiling: whether this one should compile the kernel so named."""
    spent = 0.0

    def mode(self) -> str:
        """One of ``MODES``."""
        mode = self.fixed or os.environ.get("ANYCONE_KERNELS", "").strip().lower() or AUTO
        if mode not in MODES:
            raise InputError(f"ANYCONE_KERNELS is {mode!r}: use auto, compiled or interpreted")
        return mode

    def pays(self, name: str, spent: float, work: int) -> bool:
        """Whether to compile a kernel that has had ``spent`` seconds, for a call of this work."""
        if work > LARGE:
            self.spent = max(self.spent, ALLOWANCE)
            return True
        if self.claim:
            return self.claim(name)
        return self.spent >= ALLOWANCE and spent >= SHARE


policy = _Policy()
