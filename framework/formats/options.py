"""What every reader is told, and what it has to tell the user."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from anycone.formats.words import Words, quoted


@dataclass
class Reading:
    """``name`` is for a problem that its file does not name. Each note becomes a warning."""

    name: str = ""
    relax: bool = False
    notes: list[str] = field(default_factory=list)

    def integers(self, words: Words, k: Any) -> None:
        """Refuse the integer variable that word ``k`` names, unless it is to be relaxed."""
        if not self.relax:
            raise words.error(
                k,
                f"variable {quoted(words.words[k])} is an integer, and anycone solves continuous "
                "problems; pass --relax (relax=True in Python) to drop integrality",
            )
