"""Solution files, ours and other solvers', as the answers that ``verify`` takes."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

from anycone.formats.files import FilePath, blaming, read_text
from anycone.precision.errors import InputError

if TYPE_CHECKING:
    from anycone.problem import Problem


def is_proof(text: str) -> bool:
    """Whether this is the text of a saved proof."""
    return bool(re.match(r"\s*\{", text) and re.search(r'"format"\s*:\s*"anycone-proof"', text))


def read_answer(path: FilePath, problem: Problem) -> Any:
    """``parse_answer``, for a file."""
    with blaming(path):
        return parse_answer(read_text(path), problem)


def parse_answer(text: str, problem: Problem) -> Any:
    """A ``Solution``, or a dict of what the text claims. Its first lines tell the format."""
    from anycone.formats.answers import highs, lists, semidefinite
    from anycone.formats.answers.lines import split
    from anycone.formats.json import documents, solutions

    if is_proof(text):
        raise InputError("this is a proof, not a solution; check_proof opens it")
    if text.lstrip().startswith("{"):
        document = documents.parse(text.encode(), exact=True)
        return solutions.from_document(document) if "format" in document else document
    if not (lines := split(text)):
        raise InputError("the file is empty")
    if style := highs.style_of(lines):
        return style(lines, problem)
    if re.search(r"(?im)^\s*(phase\.value|xVec)\s*=", text):
        return semidefinite.read_sdpa(lines, problem)
    if semidefinite.is_csdp(lines, problem):
        return semidefinite.read_csdp(lines, problem)
    return lists.read(lines, problem)
