"""The statistics of a sweep."""

from __future__ import annotations

import itertools
import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import NamedTuple

from anycone.experiments.judge.answer import DEFAULT_TOL
from anycone.experiments.sweep.rows import Row
from anycone.precision.errors import InputError

FULL, REDUCED = ("right",), ("right", "reduced")
SHIFT = 1.0
"""Seconds added to each time in a shifted geometric mean."""

SPLIT = 0.02
"""Ratios are also given apart for problems that take the other solver under and over this."""

CLOCKS = {"wall": "time", "cpu": "cpu_time"}
EVERYTHING = "all sets"

Key = tuple[str, str]


class Entrant(NamedTuple):
    """A solver in one configuration. ``tol`` is what it was judged at, and ``asked`` to reach."""

    solver: str
    precision: str | None
    backend: str | None
    method: str
    settings: tuple[tuple[str, str], ...]
    form: str
    tol: str
    asked: bool

    @classmethod
    def of(cls, row: Row) -> Entrant:
        settings = {name: str(value) for name, value in sorted(row["settings"].items())}
        method, asked = settings.pop("method", ""), settings.pop("tol", None)
        tol = numeral(row.get("tol") or asked or DEFAULT_TOL)
        names = row["solver"], row["precision"], row["backend"], method
        return cls(*names, tuple(settings.items()), row["form"], tol, asked is not None)

    def __str__(self) -> str:
        words = [self.solver, self.method]
        if self.precision and (self.precision, self.backend) != ("auto", "auto"):
            words.append(f"{self.precision}/{self.backend}")
        words += [f"{name}={value}" for name, value in self.settings]
        if self.asked or self.tol != numeral(DEFAULT_TOL):
            words.append(f"tol={self.tol}")
        return " ".join(filter(None, words if self.form == "native" else [*words, self.form]))


def numeral(tol: object) -> str:
    """One spelling for a tolerance: 0.0001 and "1E-04" are both 1e-4."""
    try:
        return f"{Decimal(str(tol)).normalize():e}"
    except ArithmeticError:
        return str(tol)


class Ratio(NamedTuple):
    """A geometric mean of ratios, None when there are none, and how many there were."""

    mean: float | None
    problems: int


def geometric_mean(values: Sequence[float], shift: float = 0) -> float | None:
    """(Π(v + shift))^(1/N) - shift."""
    if not values:
        return None
    return math.exp(math.fsum(math.log(v + shift) for v in values) / len(values)) - shift


class Results:
    """The rows of one set: for each entrant, its latest row on each problem that it supports.

    ``declined`` has the entrants that support none of the problems, with the reason.
    """

    def __init__(self, name: str, rows: Sequence[Row], clock: str) -> None:
        self.name, self._clock = name, CLOCKS[clock]
        latest = {(Entrant.of(row), (row["set"], row["problem"])): row for row in rows}
        # A later row on changed data also outdates the other solvers' rows on the old data.
        current = {(row["set"], row["problem"]): row["fingerprint"] for row in rows}
        self.rows: dict[Entrant, dict[Key, Row]] = {}
        for (entrant, key), row in latest.items():
            if row["verdict"] != "unsupported" and row["fingerprint"] == current[key]:
                self.rows.setdefault(entrant, {})[key] = row
        self.entrants = sorted(self.rows, key=order)
        self.declined = {
            entrant: row["reason"] or ""
            for (entrant, _), row in latest.items()
            if entrant not in self.rows
            and row["verdict"] == "unsupported"
            and row["status"] != "unreadable"
        }
        self.problems = list(dict.fromkeys(key for _, key in latest))

    def seconds(self, row: Row) -> float:
        return max(row[self._clock], 1e-9)

    def counts(self, entrant: Entrant) -> Counter[str]:
        return Counter(row["verdict"] for row in self.rows[entrant].values())

    def failure_rate(self, entrant: Entrant, accepted: Sequence[str]) -> float:
        counts = self.counts(entrant)
        return 1 - sum(counts[verdict] for verdict in accepted) / counts.total()

    def times(self, entrant: Entrant, accepted: Sequence[str] = FULL) -> dict[Key, float]:
        """Seconds on the problems where the verdict is one of ``accepted``."""
        rows = self.rows[entrant].items()
        return {key: self.seconds(row) for key, row in rows if row["verdict"] in accepted}

    def rivals(self, entrant: Entrant) -> list[Entrant]:
        """The entrants with the same tolerance, itself included; all, if it has that alone."""
        alike = [other for other in self.entrants if other.tol == entrant.tol]
        return alike if len(alike) > 1 else self.entrants

    def shifted_mean(self, entrant: Entrant, accepted: Sequence[str]) -> tuple[float, float] | None:
        """In seconds, and relative to the best rival that ran on all the same problems.

        A failure counts as its time limit. Problems that no rival solved are left out.
        """
        times = {other: self.times(other, accepted) for other in self.rivals(entrant)}
        keys = [key for key in self.rows[entrant] if any(key in t for t in times.values())]
        if not keys:
            return None
        means = {}
        for other in times:
            rows = self.rows[other]
            if all(key in rows for key in keys):
                charged = [times[other].get(k, float(rows[k]["time_limit"])) for k in keys]
                means[other] = geometric_mean(charged, SHIFT) or 1e-9
        return means[entrant], means[entrant] / min(means.values())

    def profile(
        self, entrant: Entrant, relative: bool, measure: str = "time"
    ) -> list[tuple[float, float]]:
        """(τ, share of its problems solved at a cost within τ, or τ times its best rival's)."""

        def costs(of: Entrant) -> dict[Key, float]:
            times, rows = self.times(of), self.rows[of]
            return times if measure == "time" else {k: rows[k][measure] or 1 for k in times}

        values = costs(entrant)
        if relative:
            others = [costs(other) for other in self.rivals(entrant)]
            values = {k: v / min(t.get(k, math.inf) for t in others) for k, v in values.items()}
        total = len(self.rows[entrant])
        return [(value, (k + 1) / total) for k, value in enumerate(sorted(values.values()))]

    def ratio(
        self,
        entrant: Entrant,
        other: Entrant,
        measure: Callable[[Row], float | None],
        span: tuple[float, float] = (0, math.inf),
    ) -> Ratio:
        """Over the problems that both got right, and that took ``other`` a time within ``span``."""
        ours, theirs = self.times(entrant), self.times(other)
        keys = [key for key in ours if key in theirs and span[0] <= theirs[key] < span[1]]
        pairs = [(measure(self.rows[entrant][k]), measure(self.rows[other][k])) for k in keys]
        ratios = [a / b for a, b in pairs if a and b]
        return Ratio(geometric_mean(ratios), len(ratios))

    def comparisons(self) -> list[tuple[Entrant, Entrant]]:
        """Ours against each peer, each epigraph form against native, and all against the first."""
        pairs = []
        for entrant in self.entrants:
            alike = [other for other in self.rivals(entrant) if other.form == entrant.form]
            if entrant.solver == "anycone":
                pairs += [(entrant, other) for other in alike if other.solver != "anycone"]
            if entrant != alike[0] and entrant.solver == alike[0].solver == "anycone":
                pairs.append((entrant, alike[0]))
            if entrant != alike[0] and alike[0].solver != "anycone":
                pairs.append((entrant, alike[0]))
            if (
                entrant.form != "native"
                and (native := entrant._replace(form="native")) in self.rows
            ):
                pairs.append((entrant, native))
        return pairs

    def disputed(self) -> list[Key]:
        """Problems where two answers that were judged right contradict each other."""
        return [
            key
            for key in self.problems
            if any(
                _contradict(*pair)
                for pair in itertools.combinations(
                    [
                        r[key]
                        for r in self.rows.values()
                        if key in r and r[key]["verdict"] == "right"
                    ],
                    2,
                )
            )
        ]


def _contradict(first: Row, second: Row) -> bool:
    if first["objective"] is None or second["objective"] is None:
        return (first["status"] == "solved") != (second["status"] == "solved")
    values = [float(row["objective"]) for row in (first, second)]
    slack = max(1e-5, *(10 ** (1 - (row["digits"] or 0)) for row in (first, second)))
    return abs(values[0] - values[1]) > slack * max(1, *map(abs, values))


def order(entrant: Entrant) -> tuple[object, ...]:
    """Ours first, from few digits to many, and each default before the rest."""
    places = [
        usual.index(name) if name in usual else len(usual)
        for name, usual in (
            (entrant.precision, ("auto", "float32", "float64", "dd", "qd")),
            (entrant.backend, ("auto", "native")),
            (entrant.method, ("", "tuned", "paper")),
        )
    ]
    first = entrant.solver != "anycone", entrant.form != "native"
    precision = places[0], _natural(entrant.precision or ""), _natural(entrant.tol)
    return *first, *precision, *places[1:], _natural(str(entrant))


def _natural(text: str) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), text)


def by_set(rows: Sequence[Row], clock: str = "wall") -> list[Results]:
    """The results of each set, and last, if there are several, of all together."""
    if clock not in CLOCKS:
        raise InputError(f"clock must be {' or '.join(CLOCKS)}, not {clock!r}")
    if not rows:
        raise InputError("there are no rows to report on")
    names = dict.fromkeys(row["set"] for row in rows)
    sets = [Results(name, [row for row in rows if row["set"] == name], clock) for name in names]
    return sets + ([Results(EVERYTHING, rows, clock)] if len(sets) > 1 else [])
