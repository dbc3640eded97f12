"""The tables of a report, and their rendering for a terminal and as Markdown."""

from __future__ import annotations

import itertools
import math
import re
import statistics
from collections.abc import Sequence
from typing import Any, NamedTuple

from anycone.experiments.report.summary import (
    FULL,
    REDUCED,
    SPLIT,
    Entrant,
    Ratio,
    Results,
    by_set,
    geometric_mean,
    order,
)
from anycone.experiments.sweep.rows import VERDICTS, Row, gather


class Table(NamedTuple):
    """Text cells. The first ``labels`` columns are names, and the rest are figures."""

    title: str
    header: list[str]
    body: list[list[str]]
    labels: int


def figure(value: float | None) -> str:
    """Three significant digits, without an exponent."""
    if not value:
        return "-" if value is None else "0"
    return f"{value:.{max(0, 2 - math.floor(math.log10(abs(float(f'{value:.3g}')))))}f}"


def duration(seconds: float) -> str:
    return f"{figure(seconds)} s" if seconds >= 0.9995 else f"{figure(1000 * seconds)} ms"


def grid(results: Results) -> Table:
    """Precisions down and backends across; empty unless there are several of both."""
    ours = [e for e in sorted([*results.entrants, *results.declined], key=order) if e.backend]
    backends = list(dict.fromkeys(str(entrant.backend) for entrant in ours))
    lines = dict.fromkeys(entrant._replace(backend=None) for entrant in ours)

    def cell(entrant: Entrant) -> str:
        if entrant not in results.rows:
            return "unsupported" if entrant in results.declined else "-"
        rows, times = results.rows[entrant], results.times(entrant)
        reached = statistics.median(row["digits"] or 0 for row in rows.values())
        mean = geometric_mean(list(times.values()))
        share = 100 * len(times) // len(rows)  # Rounded down, so that 100% means all.
        return f"{share}% {reached:5.1f} {duration(mean) if mean else '-':>7}"

    def label(line: Entrant) -> str:
        words = [line.precision, line.method, *map("=".join, line.settings)]
        return " ".join(filter(None, words if line.form == "native" else [*words, line.form]))

    body = [
        [label(line), line.tol, *(cell(line._replace(backend=name)) for name in backends)]
        for line in lines
    ]
    title = (
        f"Precisions by backends on {results.name}: share right, median digits, "
        "and geometric mean time when right"
    )
    several = len(backends) > 1 and len({line.precision for line in lines}) > 1
    return Table(title, ["precision", "tol", *backends], body if several else [], 2)


def outcomes(sets: Sequence[Results]) -> Table:
    """Verdicts, failure rates and shifted geometric means, a line for each set and solver."""
    body = []
    for results in sets:
        for entrant in results.entrants:
            counts = results.counts(entrant)
            means = [results.shifted_mean(entrant, level) for level in (FULL, REDUCED)]
            body.append(
                [results.name, str(entrant)]
                + [str(counts[verdict]) for verdict in VERDICTS[:4]]
                + [f"{results.failure_rate(entrant, level):.1%}" for level in (FULL, REDUCED)]
                + [duration(means[0][0]) if means[0] else "-"]
                + [figure(mean[1]) if mean else "-" for mean in means]
            )
    header = ["set", "solver", *VERDICTS[:4], "fails", "fails (red.)", "SGM", "rel.", "rel. (red.)"]
    title = (
        "Verdicts, failure rates and shifted geometric means (SGM), at full and reduced accuracy"
    )
    return Table(title, header, body, 2)


def ratios(sets: Sequence[Results]) -> Table:
    """Plain geometric means of time and iteration ratios."""

    def cell(ratio: Ratio) -> str:
        return f"{figure(ratio.mean)} ({ratio.problems})" if ratio.problems else "-"

    spans = ((0, math.inf), (0, SPLIT), (SPLIT, math.inf))
    body = [
        [results.name, *map(str, pair)]
        + [cell(results.ratio(*pair, results.seconds, span)) for span in spans]
        + [figure(results.ratio(*pair, lambda row: row["iterations"]).mean)]
        for results in sets
        for pair in results.comparisons()
        if results.ratio(*pair, results.seconds).problems
    ]
    split = f"{1000 * SPLIT:g} ms"
    header = ["set", "solver", "against", "time", f"under {split}", f"over {split}", "iterations"]
    title = (
        "Geometric mean ratios over the problems (how many) that both got right; under 1 is faster"
    )
    return Table(title, header, body, 3)


def unsupported(sets: Sequence[Results]) -> Table:
    """The solvers that could take no problem of a set, and why."""
    body = [
        [results.name, str(entrant), results.declined[entrant]]
        for results in sets[:-1] or sets
        for entrant in sorted(results.declined, key=order)
    ]
    return Table("Unsupported", ["set", "solver", "why"], body, 3)


def faults(sets: Sequence[Results], rows: Sequence[Row]) -> Table:
    """Wrong answers, contradictions, runs that broke down, and files that could not be read."""
    body = {
        (
            *key,
            str(entrant),
        ): f"{'wrong' if row['verdict'] == 'wrong' else row['status']}: {row['reason']}"
        for results in sets
        for entrant in results.entrants
        for key, row in results.rows[entrant].items()
        if row["verdict"] == "wrong" or row["status"] in ("crashed", "error")
    }
    for results in sets:
        body |= {(*key, ""): "answers judged right disagree" for key in results.disputed()}
    for key, row in {(row["set"], row["problem"]): row for row in rows}.items():
        if row["status"] == "unreadable":
            body[(*key, "")] = f"unreadable: {row['reason']}"
    lines = [[*key, text] for key, text in sorted(body.items())]
    return Table("Wrong answers and breakdowns", ["set", "problem", "solver", "what"], lines, 4)


def conditions(rows: Sequence[Row], clock: str) -> str:
    """The machines, versions and limits behind these rows."""

    def joined(values: Any) -> str:
        return ", ".join(dict.fromkeys(values))

    machines = joined(
        f"{r['machine'].get('cpu')} ({r['machine'].get('cores')} cores)" for r in rows
    )
    versions = joined(f"{name} {v}" for row in rows for name, v in row["versions"].items())
    limits = joined(f"{row['time_limit']:g} s" for row in rows)
    timing = "CPU" if clock == "cpu" else "Wall"
    return f"{timing} time on {machines}, with a limit of {limits}. Versions: {versions}."


def table(rows: Any, *, markdown: bool = False, clock: str = "wall", brief: bool = False) -> str:
    """The summary tables of a sweep's rows, or of the files that hold them, as text.

    With ``brief``, a table of precisions by backends stands for the long ones, if it has all rows.
    """
    rows = gather(rows)
    sets = by_set(rows, clock)
    square = grid(sets[-1])
    enough = brief and square.body and all(entrant.backend for entrant in sets[-1].entrants)
    long = () if enough else (outcomes(sets), ratios(sets))
    tables = (square, *long, unsupported(sets[-1:] if enough else sets), faults(sets, rows))
    parts = [_render(part, markdown) for part in tables if part.body]
    return "\n\n".join([*parts, _plain(conditions(rows, clock), markdown)]) + "\n"


def _plain(text: str, markdown: bool) -> str:
    """Names come from users' files, so they must not act as control codes or markup."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return re.sub(r"([\\`*\[\]<>|&~]|\b_|_\b)", r"\\\1", text) if markdown else text


def _render(table: Table, markdown: bool) -> str:
    lines = [[_plain(cell, markdown) for cell in line] for line in (table.header, *table.body)]
    for above, line in reversed(list(itertools.pairwise(lines[1:]))):
        line[0] = "" if line[0] == above[0] else line[0]
    if markdown:
        lines.insert(1, ["---" if k < table.labels else "--:" for k in range(len(table.header))])
        return "\n".join([f"{table.title}:\n", *(f"| {' | '.join(line)} |" for line in lines)])
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * min(width, 40) for width in widths])
    padded = (
        "  ".join(
            cell.ljust(width) if k < table.labels else cell.rjust(width)
            for k, (cell, width) in enumerate(zip(line, widths, strict=True))
        ).rstrip()
        for line in lines
    )
    return "\n".join([table.title, *padded])
