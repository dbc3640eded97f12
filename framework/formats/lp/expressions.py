"""The sums, products and numbers of an LP file."""

from __future__ import annotations

from typing import Any

import numpy as np

from anycone.formats.assembly import Entries, assigned, times
from anycone.formats.files import LineError
from anycone.formats.lp.tokens import (
    COMPARISON,
    COMPARISONS,
    HEADING,
    INFINITE,
    NAME,
    NUMBER,
    SIGN,
    Tokens,
)
from anycone.formats.words import quoted
from anycone.precision.exact import ExactVector

Number = tuple[int, int]
"""A sign, and the place of a numeral among the words; -1 where there is none and 1 is meant."""
Term = tuple[int, int, int, int]
"""A ``Number`` and two indices: a row and a column, or the two columns of a product."""
Product = tuple[Term, float]
"""A term in square brackets, and its factor: ½ where ``/ 2`` follows them."""


class Parser:
    """Reads on from word ``k``. Numerals are only pointed to, and converted later all at once."""

    def __init__(self, tokens: Tokens) -> None:
        self.words, self.text = tokens.words, tokens.text
        self.kinds, self.line = tokens.kinds, tokens.line
        self.k = 0
        self.columns: dict[str, int] = {}

    def expected(self, what: str) -> LineError:
        """The error for the word at hand."""
        word = self.text[self.k]
        found = f"found {quoted(word)}" if word else "the file ends"
        hint = "; use a decimal point and no separators" if word == "," else ""
        return self.words.error(self.k, f"expected {what}, but {found}{hint}")

    def at_heading(self) -> bool:
        """Whether the section is over."""
        return self.kinds[self.k] == HEADING

    def at_label(self) -> bool:
        """Whether a name and a colon come next."""
        return not self.at_heading() and self.text[self.k + 1] == ":"

    def on_same_line(self) -> bool:
        """Whether the line of the last word goes on."""
        return self.line[self.k] == self.line[self.k - 1]

    def accept(self, *words: str) -> bool:
        """Pass over these words, if they come next."""
        found = tuple(word.lower() for word in self.text[self.k : self.k + len(words)]) == words
        self.k += len(words) * found
        return found

    def label(self) -> str | None:
        """The name before a colon, if there is one."""
        if not self.at_label():
            return None
        self.k += 2
        return self.text[self.k - 2]

    def column(self) -> int:
        """The variable that the next word names. Its first use declares it."""
        if self.kinds[self.k] != NAME:
            raise self.expected("a variable")
        self.k += 1
        return self.columns.setdefault(self.text[self.k - 1], len(self.columns))

    def comparison(self) -> int:
        """−1 for ≤, 0 for = and 1 for ≥."""
        if self.kinds[self.k] != COMPARISON:
            raise self.expected("+, -, <=, >= or =")
        self.k += 1
        return COMPARISONS[self.text[self.k - 1]]

    def _sign(self) -> int:
        sign = 1
        while self.kinds[self.k] == SIGN:
            sign, self.k = -sign if self.text[self.k] == "-" else sign, self.k + 1
        return sign

    def number(self) -> Number:
        """A number with any signs, which may be infinite."""
        sign = self._sign()
        if self.kinds[self.k] != NUMBER and self.text[self.k].lower() not in INFINITE:
            raise self.expected("a number")
        self.k += 1
        return sign, self.k - 1

    def leading_side(self) -> tuple[Number, int] | None:
        """The ``2 <=`` of ``2 <= x``, if that is what comes: a number, compared to no number."""
        start = self.k
        self._sign()
        if self.kinds[self.k] == NUMBER or self.text[self.k].lower() in INFINITE:
            self.k += 1
            if self.kinds[self.k] == COMPARISON:
                self.k += 1
                self._sign()
                plain = self.kinds[self.k] == NUMBER and self.line[self.k + 1] != self.line[self.k]
                self.k = start
                return None if plain else (self.number(), -self.comparison())
        self.k = start
        return None

    def expression(
        self, row: int, linear: list[Term], *, halved: bool = False
    ) -> tuple[list[Product], list[Number]]:
        """Add a sum's linear terms to ``linear``, and return its products and its constants."""
        text, kinds, columns = self.text, self.kinds, self.columns
        products: list[Product] = []
        constants: list[Number] = []
        start = k = self.k
        while kinds[k] == SIGN or (k == start and (kinds[k] <= NUMBER or text[k] == "[")):
            sign, numeral = 1, -1
            while kinds[k] == SIGN:
                sign, k = -sign if text[k] == "-" else sign, k + 1
            if kinds[k] == NUMBER:
                numeral, k = k, k + 1 + (text[k + 1] == "*" and kinds[k + 2] == NAME)
            if kinds[k] == NAME:
                linear.append((sign, numeral, row, columns.setdefault(text[k], len(columns))))
                k += 1
            elif numeral >= 0:
                constants.append((sign, numeral))
            else:
                self.k = k
                products += self._bracket(sign, halved)
                k = self.k
        self.k = k
        if text[k] in ("*", "^"):
            raise self.words.error(k, "products must stand in square brackets, as in [ x^2 ]")
        return products, constants

    def _bracket(self, outer: int, halved: bool) -> list[Product]:
        if not self.accept("["):
            raise self.expected("a number or a variable")
        terms: list[Term] = []
        while not self.accept("]"):
            if terms and self.kinds[self.k] != SIGN:
                raise self.expected("+, - or ]")
            sign, numeral = outer * self._sign(), -1
            if self.kinds[self.k] == NUMBER:
                numeral = self.number()[1]
                self.accept("*")
            i = self.column()
            if not (square := self.accept("^", "2")) and not self.accept("*"):
                raise self.expected("^2, or * and a second variable")
            terms.append((sign, numeral, i, i if square else self.column()))
        factor = 0.5 if self.accept("/", "2") else 1.0
        if halved and factor == 1:
            raise self.words.error(self.k - 1, "square brackets in the objective must end in ] / 2")
        return [(term, factor) for term in terms]

    def values(self, numbers: Any, *, infinite: bool = False) -> ExactVector:
        """The values of a list of ``Number``."""
        signs, at = np.array(numbers, np.int64).reshape(-1, 2).T
        values = ExactVector(np.ones(len(at)))
        values = assigned(values, at >= 0, self.words.numbers(at[at >= 0], infinite=infinite))
        return ExactVector(values.floats * signs, values.source)

    def entries(self, terms: list[Term]) -> Entries:
        """The values and indices of a list of ``Term``."""
        table = np.array(terms, np.int64).reshape(-1, 4)
        return Entries(self.values(table[:, :2]), table[:, 2], table[:, 3])

    def quadratic(self, products: list[Product]) -> Entries:
        """The coefficient of each product, and its two columns."""
        values, i, j = self.entries([term for term, _ in products])
        return Entries(times(values, ExactVector(np.array([f for _, f in products]))), i, j)
