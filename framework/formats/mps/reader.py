"""Reading MPS and QPS, free or fixed."""

from __future__ import annotations

import numpy as np

from anycone.exact_matrix import ExactMatrix, sparse
from anycone.formats.assembly import (
    Entries,
    assigned,
    from_rationals,
    once_each,
    spread,
    two_sided_problem,
)
from anycone.formats.files import LineError, decode
from anycone.formats.mps.layout import Sections, fixed_words, without_comments
from anycone.formats.options import Reading
from anycone.formats.words import Ints, Lines, Mask, Words, quoted, repeats
from anycone.precision.exact import ExactVector
from anycone.problem import INFINITY, Problem

_SENSES = {"MIN": 1, "MINIMIZE": 1, "MINIMISE": 1, "MAX": -1, "MAXIMIZE": -1, "MAXIMISE": -1}
_BOUNDS = ("UP", "LO", "FX", "FR", "MI", "PL", "BV", "LI", "UI", "SC")


def read(data: bytes, reading: Reading) -> Problem:
    """The problem in an MPS file. Fixed columns are tried if blanks do not separate its fields."""
    text = decode(data)
    problem = _either_layout(without_comments(text), reading)
    if problem.sense == 1 and text.startswith("*SENSE:Max"):
        reading.notes.append(
            "line 1: a comment says to maximise, as PuLP writes it, but comments are not part of "
            "the model and the objective is minimised; add the line OBJSENSE MAX to maximise"
        )
    return problem


def _either_layout(text: str, reading: Reading) -> Problem:
    try:
        return _Model(Words.split(text), reading).problem()
    except LineError as free:
        reading.notes.clear()
        try:
            words = fixed_words(text)
        except LineError:
            raise free from None
        try:
            return _Model(words, reading).problem()
        except LineError as fixed:
            raise (fixed if fixed.line > free.line else free) from None


class _Model:
    """The rows and columns that a file names, and the sections that refer to them."""

    def __init__(self, words: Words, reading: Reading) -> None:
        self.words, self.reading = words, reading
        self.sections = Sections(words)
        first, _ = self._lines("ROWS", (2,), "a type and a name")
        self.kinds = words.keywords(first, ("N", "E", "L", "G"), "a row type")
        self.rows = {name: i for i, name in enumerate(words.words[first + 1])}
        words.refuse_repeats(first + 1, self._row(first + 1), "row {} is declared twice")
        self.objective = self._objective_row()
        self.column_lines, self.marked = self._without_markers()
        names = dict.fromkeys(words.words[self.column_lines.first])
        self.columns = {name: j for j, name in enumerate(names)}

    def problem(self) -> Problem:
        m, n, sense = len(self.rows), len(self.columns), self._sense()
        entries = self._coefficients()
        cost = entries.pick(entries.rows == self.objective)
        q = spread(n, cost.columns, cost.values)
        rhs = spread(m, *self._row_values("RHS"))
        row_sides, bounds = self._row_sides(rhs), self._bounds()
        lower, upper = map(ExactVector.join, zip(row_sides, bounds, strict=True))
        return two_sided_problem(
            self._quadratic(sense),
            q if sense == 1 else -q,
            Entries.join([entries, Entries.ones(m + np.arange(n), np.arange(n))]),
            lower,
            upper,
            [*self.rows, *self.columns],
            constant=0 if self.objective < 0 else -rhs[[self.objective]].rationals()[0],
            sense=sense,
            name=" ".join(self.sections.arguments.get("NAME", [])) or self.reading.name,
            variable_names=list(self.columns),
        )

    def _lines(self, section: str, lengths: tuple[int, ...], shape: str) -> Lines:
        lines = self.sections[section]
        message = f"a line of {section} holds {shape}, but the one that starts with {{}} does not"
        self.words.refuse(lines.first, ~np.isin(lines.length, lengths), message)
        return lines

    def _row(self, at: Ints) -> Ints:
        return self.words.look_up(at, self.rows, "row {} is not declared in ROWS")

    def _column(self, at: Ints) -> Ints:
        return self.words.look_up(at, self.columns, "column {} is not declared in COLUMNS")

    def _setting(self, section: str) -> int | None:
        """The one word of a section, on its heading's line or the next."""
        if section not in self.sections.lines:
            return None
        heading = self.sections.headings[section]
        if len(self.sections.arguments[section]) + self.sections[section].length.sum() != 1:
            raise self.words.error(heading, f"{section} takes exactly one word")
        return heading + 1

    def _sense(self) -> int:
        at = self._setting("OBJSENSE")
        if at is None:
            return 1
        return _SENSES[self.words.keywords(np.array([at]), tuple(_SENSES), "a sense")[0]]

    def _objective_row(self) -> int:
        at = self._setting("OBJNAME")
        if at is None:
            return next(iter(np.flatnonzero(self.kinds == "N").tolist()), -1)
        row = int(self._row(np.array([at]))[0])
        if self.kinds[row] != "N":
            raise self.words.error(at, "the objective must be a row of type N")
        return row

    def _without_markers(self) -> tuple[Lines, Ints]:
        """The lines of COLUMNS, and the first words of those that are marked as integer."""
        words = self.words
        lines = self._lines("COLUMNS", (3, 5), "a column and one or two rows with their values")
        names, which = words.distinct(lines.first + 1)
        markers = [
            name not in self.rows and name.upper().strip("'\"") == "MARKER" for name in names
        ]
        marker = np.array(markers, dtype=bool)[which]
        integer = np.zeros(len(marker), dtype=bool)
        marks = np.flatnonzero(marker).tolist()
        for k, stop in zip(marks, [*marks[1:], len(marker)], strict=False):
            kind = words.words[lines.first[k] + 2].upper().strip("'\"")
            if kind not in ("INTORG", "INTEND"):
                raise words.error(lines.first[k], f"the marker {quoted(kind)} is not supported")
            integer[k + 1 : stop] = kind == "INTORG"
        for k in lines.first[integer][:1]:
            self.reading.integers(words, k)
        return lines.pick(~marker), lines.first[integer]

    def _coefficients(self) -> Entries:
        first, length = self.column_lines
        line, at = _pairs(first + 1, length == 5)
        rows, columns = self._row(at), self._column(first)[line]
        entries = Entries(self.words.numbers(at + 1), rows, columns)
        keys = columns * len(self.rows) + rows
        self.words.refuse_repeats(at, keys, "this column has a second entry in row {}")
        return entries

    def _first_set(self, section: str, at: Ints, named: Mask) -> Mask:
        """Which lines belong to the section's first vector: a file may carry alternatives."""
        names = self.words.words[at[named]]
        kept = ~named
        kept[named] = names == names[:1]
        if not kept.all():
            self.reading.notes.append(
                f"line {self.words.line[at[~kept][0]]}: {section} has several vectors; only the "
                f"first, {quoted(names[0])}, is used"
            )
        return kept

    def _row_values(self, section: str) -> tuple[Ints, ExactVector]:
        first, length = self._lines(section, (2, 3, 4, 5), "one or two rows with their values")
        line, at = _pairs(first + length % 2, length >= 4)
        rows, values = self._row(at), self.words.numbers(at + 1, infinite=True)
        kept = self._first_set(section, first, length % 2 == 1)[line]
        self.words.refuse_repeats(at[kept], rows[kept], f"row {{}} comes twice in {section}")
        unbounded = np.isinf(values.floats) & (rows == self.objective)
        self.words.refuse(at + 1, unbounded, "the objective's constant {} is not finite")
        return rows[kept], values[kept]

    def _row_sides(self, rhs: ExactVector) -> tuple[ExactVector, ExactVector]:
        """A range R makes the open side |R| from the other; on an equality, R's sign picks it."""
        m, kinds = len(self.rows), self.kinds
        below, above = (np.flatnonzero((kinds == "E") | (kinds == kind)) for kind in "GL")
        lower, upper = spread(m, below, rhs[below], -np.inf), spread(m, above, rhs[above], np.inf)
        rows, widths = self._row_values("RANGES")
        used = (kinds[rows] != "N") & (np.abs(rhs.floats[rows]) < INFINITY)
        rows, widths = rows[used], widths[used]
        if not len(rows):
            return lower, upper
        down = (kinds[rows] == "L") | ((kinds[rows] == "E") & np.signbit(widths.floats))
        signs = np.where(down, -1.0, 1.0)
        finite = np.abs(widths.floats) < INFINITY
        steps = ExactVector(np.copysign(widths.floats, signs), widths.source)[finite]
        ends = from_rationals(rhs[rows[finite]].rationals() + steps.rationals())
        ends = assigned(ExactVector(signs * np.inf), finite, ends)
        return assigned(lower, rows[down], ends[down]), assigned(upper, rows[~down], ends[~down])

    def _bounds(self) -> tuple[ExactVector, ExactVector]:
        words, n = self.words, len(self.columns)
        first, length = self._lines("BOUNDS", (2, 3, 4), "a type, a name, a column and a value")
        kinds = words.keywords(first, _BOUNDS, "a bound type")

        def among(*names: str) -> Mask:
            return np.isin(kinds, names)

        words.refuse(first, among("SC"), "semi-continuous variables ({}) are not convex")
        valued = among("UP", "LO", "FX", "LI", "UI") | (length == 4)
        words.refuse(first, valued & (length == 2), "a bound of type {} needs a value")
        at = first + length - 1 - valued
        columns = self._column(at)
        values = spread(
            len(at), np.flatnonzero(valued), words.numbers(at[valued] + 1, infinite=True)
        )
        kept = self._first_set("BOUNDS", first + 1, at == first + 2)
        for k in at[kept & among("BV", "LI", "UI")][:1]:
            self.reading.integers(words, k)

        def side(default: float, given: Mask, free: Mask, binary: float) -> ExactVector:
            implied = np.flatnonzero(free | among("BV"))
            ends = np.where(free, np.inf if binary else -np.inf, binary)[implied]
            applied = kept & (given | free | among("BV"))
            stated = assigned(values, implied, ExactVector(ends))
            return spread(n, columns[applied], stated[applied], default)

        lower = side(np.nan, among("LO", "LI", "FX"), among("FR", "MI"), 0.0)
        upper = side(np.inf, among("UP", "UI", "FX"), among("FR", "PL"), 1.0)
        binary = np.setdiff1d(self._column(self.marked), columns[kept])
        upper = assigned(upper, binary, ExactVector(np.ones(len(binary))))
        unset = np.flatnonzero(np.isnan(lower.floats))
        freed = upper.floats[unset] < 0
        if freed.any():
            k = at[columns == unset[freed][0]][-1]
            others = f" (and {freed.sum() - 1} more)" if freed.sum() > 1 else ""
            self.reading.notes.append(
                f"line {words.line[k]}: column {quoted(words.words[k])}{others} has a negative "
                "upper bound and no lower bound, so its lower bound is taken as -inf, not 0"
            )
        return assigned(lower, unset, ExactVector(np.where(freed, -np.inf, 0.0))), upper

    def _quadratic(self, sense: int) -> ExactMatrix | None:
        """QUADOBJ has one triangle, QMATRIX both, and QSECTION either."""
        words, n = self.words, len(self.columns)
        present = [s for s in ("QUADOBJ", "QMATRIX", "QSECTION") if s in self.sections.lines]
        if not present:
            return None
        section, heading = present[-1], self.sections.headings[present[-1]]
        if len(present) > 1:
            raise words.error(heading, f"{section} repeats the objective of {present[0]}")
        if (
            self.sections.arguments[section]
            and self._row(np.array([heading + 1])) != self.objective
        ):
            raise words.error(heading, "quadratic constraints are not read from MPS; use CBF")
        first, length = self._lines(section, (3, 5), "two columns and a value")
        line, at = _pairs(first + 1, length == 5)
        i, j, values = self._column(first)[line], self._column(at), words.numbers(at + 1)
        entries = Entries(values if sense == 1 else -values, np.minimum(i, j), np.maximum(i, j))
        keys = entries.columns * n + entries.rows
        if section == "QUADOBJ":
            message = "this entry or its mirror image was given before; QUADOBJ holds one triangle"
            words.refuse_repeats(at, keys, message)
        elif section == "QMATRIX":
            alone = (i != j) & (values.floats != 0)
            alone[np.concatenate(repeats(keys))] = False
            words.refuse(at, alone, "this entry has no mirror image; QMATRIX holds both triangles")
        return sparse(*once_each(words, at, entries, i > j), (n, n))


def _pairs(start: Ints, twice: Mask) -> tuple[Ints, Ints]:
    """For each (name, value) pair in the file's order, its line and the index of its name."""
    line = np.repeat(np.arange(len(start)), 1 + twice)
    return line, start[line] + 2 * (np.diff(line, prepend=-1) == 0)
