"""The layout of an MPS file: comments, sections, and free or fixed fields."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from anycone.formats.files import LineError
from anycone.formats.words import Ints, Lines, Mask, Words, normalised, quoted

_COMMENT = re.compile(r"\n(?:\*|[ \t]+\*(?=\s|$)|#(?=\s|$))[^\n]*")
_SYNONYMS = {"OBJSENS": "OBJSENSE", "OBJSENCE": "OBJSENSE", "HESSIAN": "QUADOBJ"}
_WITH_ARGUMENT = {"NAME", "OBJSENSE", "OBJNAME", "QSECTION", "QCMATRIX", "LAZYCONS"}
_PLAIN = {"ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "QUADOBJ", "QMATRIX", "USERCUTS", "ENDATA"}
_REPEATABLE = {"NAME", "QSECTION", "QCMATRIX", "LAZYCONS", "ENDATA"}
_TRAILING = {"NAME", "QUADOBJ", "QMATRIX", "QSECTION", "ENDATA"}
"""Some writers append the quadratic objective to a finished LP."""
_UNSUPPORTED = {
    "CSECTION": "cones are not read from MPS; state them in CBF",
    "SOS": "special ordered sets are not convex",
    "SETS": "special ordered sets are not convex",
    "INDICATORS": "indicator constraints are not convex",
    "GENCONS": "general constraints are not supported",
    "PWLOBJ": "piecewise-linear objectives are not supported",
}
_KEYWORDS = {*_WITH_ARGUMENT, *_PLAIN, *_UNSUPPORTED, *_SYNONYMS}
_FIELDS = [slice(*ends) for ends in ((1, 3), (4, 12), (14, 22), (24, 38), (39, 47), (49, 72))]


def without_comments(text: str) -> str:
    """The text with its comment lines made blank."""
    end = text.find("\n", max(text.rfind("*"), text.rfind("#"), 0)) % (len(text) + 1)
    return _COMMENT.sub("\n", "\n" + text[:end])[1:] + text[end:]


def free_words(text: str) -> Words:
    """The fields of free-format MPS. A word that starts with $ opens a comment, or is a name."""
    if "$" in text:
        names = set(re.findall(r"(?mi)^[ \t]*(?:[NELG][ \t]+)?(\$\S+)", text))

        def cut(line: re.Match[str]) -> str:
            words = line[0].split()
            for k, word in enumerate(words):
                if word == "$" or (word[0] == "$" and k > 1 and word not in names):
                    return " ".join(words[:k])
            return line[0]

        text = re.sub(r"(?m)^[^$\n]*\$.*", cut, text)
    return Words.split(text)


def fixed_words(text: str) -> Words:
    """The fields of fixed-format MPS, where columns delimit them and names may hold blanks."""
    words: list[str] = []
    lines: list[int] = []
    name = ""
    for number, line in enumerate(normalised(text).split("\n"), 1):
        fields = line[:72].split()
        if line.startswith(" ") and len(fields) > 1 and "'MARKER'" not in line.upper():
            for start in (14, 39):
                line = line[:start] if line[start : start + 1] == "$" else line
            if (line[3:4] + line[12:14] + line[22:24] + line[38:39] + line[47:49]).strip():
                raise LineError(number, "the fields are not in the columns of fixed MPS")
            fields = [line[field].strip() for field in _FIELDS]
            # An empty name repeats the one above it.
            name = fields[1] = fields[1] or (name if any(fields[2:]) else "")
            fields = [field for field in fields if field]
        elif fields and not line.startswith(" "):
            name = ""
        words += fields
        lines += [number] * len(fields)
    return Words([(words, lines)])


class Section(NamedTuple):
    """A section, with the place of its heading, the words that follow that, and its lines."""

    name: str
    heading: int
    arguments: list[str]
    lines: Lines

    def checked(self, words: Words, lengths: tuple[int, ...], shape: str) -> Lines:
        """The lines, each of which must have one of these numbers of words."""
        message = f"a line of {self.name} holds {shape}, but the one that starts with {{}} does not"
        words.refuse(self.lines.first, ~np.isin(self.lines.length, lengths), message)
        return self.lines


class Sections:
    """The sections of a file. One that is absent has no lines."""

    def __init__(self, words: Words) -> None:
        self._all: list[Section] = []
        self._first: dict[str, Section] = {}
        first, length = words.lines
        found = _headings(words)
        if not found or found[0][0] != 0:
            start = f"found {quoted(words.words[0])}" if len(first) else "the file is empty"
            raise words.error(0, f"expected NAME or ROWS, but {start}")
        for (k, name), (stop, _) in zip(found, [*found[1:], (len(first), "")], strict=True):
            if name in _UNSUPPORTED:
                raise words.error(first[k], f"{name}: {_UNSUPPORTED[name]}")
            if name in self and name not in _REPEATABLE:
                raise words.error(first[k], f"a second {name} section")
            if "ENDATA" in self and name not in _TRAILING:
                raise words.error(first[k], f"{name} comes after ENDATA")
            arguments = list(words.words[first[k] + 1 : first[k] + length[k]])
            self._all.append(
                Section(name, first[k], arguments, words.lines.pick(slice(k + 1, stop)))
            )
            self._first.setdefault(name, self._all[-1])
        if found[-1][1] != "ENDATA":
            raise words.error(len(words.words), "the file ends without ENDATA: it is cut short")
        for name in ("ROWS", "COLUMNS"):
            if name not in self:
                raise words.error(self["ENDATA"].heading, f"there is no {name} section")
        for stray in (section.lines.first for section in self.named("NAME")):
            words.refuse(stray, stray >= 0, "expected a section such as ROWS, but found {}")

    def __contains__(self, name: str) -> bool:
        return name in self._first

    def __getitem__(self, name: str) -> Section:
        none = np.zeros(0, np.int64)
        return self._first.get(name, Section(name, 0, [], Lines(none, none)))

    def named(self, *names: str) -> list[Section]:
        """All the sections with these names, in the file's order."""
        return [section for section in self._all if section.name in names]


def pairs(start: Ints, twice: Mask) -> tuple[Ints, Ints]:
    """For each (name, value) pair in the file's order, its line and the index of its name."""
    line = np.repeat(np.arange(len(start)), 1 + twice)
    return line, start[line] + 2 * (np.diff(line, prepend=-1) == 0)


def _headings(words: Words) -> list[tuple[int, str]]:
    """The lines that open sections. Indentation is no guide: free MPS needs none."""
    first, length = words.lines
    found: list[tuple[int, str]] = []
    short = np.flatnonzero((length <= 2) | (np.arange(len(first)) < 4))
    for k, word in zip(short.tolist(), words.words[first[short]], strict=True):
        name = word.upper()
        if name not in _KEYWORDS:
            if name.startswith("NAME") and k == 0:
                found.append((0, "NAME"))
            continue
        name = _SYNONYMS.get(name, name)
        named = name in _WITH_ARGUMENT
        opening = name != "NAME" or not found or found[-1][1] in ("OBJSENSE", "ENDATA")
        if length[k] == 1 or (named and opening and (length[k] == 2 or name == "NAME")):
            found.append((k, name))
    cones = np.flatnonzero(length == 4)
    found += [(k, "CSECTION") for k in cones[words.words[first[cones]] == "CSECTION"].tolist()]
    return sorted(found)
