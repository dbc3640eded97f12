"""Numbers that are too long for other readers of MPS, which go in full in comments.

CPLEX reads the first 25 characters of a number and silently drops the rest, with the exponent.
CBC refuses a long number. Both get the nearest float64, and we read the comment below it.
"""

from __future__ import annotations

import re
from collections.abc import Iterator

WIDTH = 24
_MARK, _PIECE = "* exactly ", 70
_NOTED = re.compile(r" ([-+.\de]++)[ \t]*+((?:\n\* exactly [-+.\de]++[ \t]*+)++)")


def number_lines(start: str, decimal: str) -> Iterator[str]:
    """The line that ends in this number, and the comments that it needs."""
    if len(decimal) <= WIDTH:
        yield start + decimal
        return
    yield start + repr(float(decimal))
    yield from (_MARK + decimal[k : k + _PIECE] for k in range(0, len(decimal), _PIECE))


def with_all_digits(text: str) -> str:
    """The text with each such number in full, unless it was edited and its comment was not."""

    def restored(found: re.Match[str]) -> str:
        decimal = "".join(found[2].replace(_MARK, "").split())
        try:
            agree = float(decimal) == float(found[1])
        except ValueError:
            agree = False
        return f" {decimal}" + "\n" * found[2].count("\n") if agree else found[0]

    return _NOTED.sub(restored, text) if _MARK in text else text
