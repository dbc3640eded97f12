"""A sweep as one self-contained HTML page, and a solve as a convergence plot."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from html import escape
from os import PathLike
from typing import Any

from anycone.experiments.report import tables
from anycone.experiments.report.charts import Axis, Series, chart
from anycone.experiments.report.summary import EVERYTHING, Entrant, Results, by_set
from anycone.experiments.sweep.rows import Row, gather
from anycone.formats.files import atomic_write
from anycone.precision.errors import InputError

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c1c1c; background: #fff;
       max-width: 1400px; margin: 0 auto; padding: 8px 20px 60px }
h2 { border-top: 1px solid #ccc; padding-top: 18px; margin-top: 32px }
nav a { margin-right: 14px; white-space: nowrap }
p { max-width: 62em }
h3, summary { font-size: 14px; font-weight: 600; margin: 16px 0 4px }
summary { cursor: pointer }
.wide { overflow-x: auto }
table { border-collapse: collapse; font-size: 13.5px; font-variant-numeric: tabular-nums }
th, td { padding: 3px 10px; text-align: right; border-bottom: 1px solid #e4e4e4 }
td { white-space: pre }
th { border-bottom: 1px solid #888 }
.name { text-align: left }
small { color: #555 }
.best { font-weight: 700 }
.reduced { background: #fff5d1 } .unfinished { background: #ececec } .wrong { background: #ffd7d2 }
svg { width: 100% }
.charts { display: grid; gap: 14px; margin-top: 20px; align-items: start;
          grid-template-columns: repeat(auto-fit, minmax(min(340px, 100%), 1fr)) }
"""

CROWD = 8
"""More curves than this would share colours, so they get a chart for each tolerance."""

_GUIDE = """<p>Each answer was checked against the problem's data. <b>Right</b>: its errors are
under 100 times its own tolerance, which is 1e-8 unless its label gives another.
<b class="reduced">Reduced</b>: they are under its square root.
<b class="wrong">Wrong</b>: the solver claimed success, and the errors or the reference table refute
it. <b class="unfinished">Unfinished</b>: anything else. A shifted geometric mean (shift 1 s) counts
a failure as the time limit; "rel." divides it by the best with that tolerance. Digits are
-log<sub>10</sub> of the worst relative error. Problems that a solver does not support are left out
of its figures and curves.</p>"""


def report(rows: Any, output: str | PathLike[str] | None = None, *, clock: str = "wall") -> str:
    """The HTML report of a sweep's rows, or of the files that hold them; written to ``output``."""
    rows = gather(rows)
    sets = by_set(rows, clock)
    styles = {entrant: style for style, entrant in enumerate(sets[-1].entrants)}
    sections = list(enumerate(sets[-1:] + sets[:-1]))
    links = "".join(f'<a href="#set{k}">{escape(results.name)}</a> ' for k, results in sections)
    parts = [
        '<!doctype html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>anycone sweep</title><style>{_STYLE}</style></head><body><h1>anycone sweep</h1>",
        f"<p>{escape(tables.conditions(rows, clock))}</p>{_GUIDE}<nav>{links}</nav>",
    ]
    for k, results in sections:
        parts.append(f'<h2 id="set{k}">{escape(results.name)}</h2>')
        parts.append(_table(tables.grid(results)))
        if results.entrants:
            parts.append(f'<div class="charts">{_charts(results, styles)}</div>')
        for make in (tables.outcomes, tables.ratios, tables.unsupported):
            parts.append(_table(make([results]), skip=1))
        if results.entrants and (k > 0 or results.name != EVERYTHING):
            parts.append(_by_problem(results))
        if k == 0:
            parts.append(_table(tables.faults(sets, rows)))
    return _saved("\n".join(parts) + "\n</body></html>\n", output)


def performance_profile(
    rows: Any,
    output: str | PathLike[str] | None = None,
    *,
    measure: str = "time",
    clock: str = "wall",
) -> str:
    """An SVG of the profiles of ``time`` or ``iterations``, over all sets; written to ``output``.

    Each solver is compared with the best of those that have its tolerance.
    """
    if measure not in ("time", "iterations"):
        raise InputError(f"measure must be time or iterations, not {measure!r}")
    results = by_set(gather(rows), clock)[-1]
    styles = {entrant: style for style, entrant in enumerate(results.entrants)}
    return _saved(_profile(results, styles, "Performance profile", measure), output)


def convergence_plot(solution: Any, output: str | PathLike[str] | None = None) -> str:
    """An SVG of the gap, the residuals and μ at each iteration; written to ``output``.

    A dict from labels to solutions gives a curve for each: the worst of its gap and residuals.
    """
    errors = ("gap", "primal_residual", "dual_residual")
    if isinstance(solution, Mapping):
        curves = {str(label): _sizes(one, errors) for label, one in solution.items()}
        title, size = "Convergence", "worst of gap and residuals"
    else:
        curves = {name.replace("_", " "): _sizes(solution, [name]) for name in errors}
        curves["μ"] = _sizes(solution, ["mu"])
        precisions = " → ".join(dict.fromkeys(record.precision for record in solution.history))
        title, size = f"{solution.status}: {solution.iterations} iterations in {precisions}", "size"
    series = [Series(label, k, points) for k, (label, points) in enumerate(curves.items())]
    return _saved(chart(title, "lines", Axis("iteration"), Axis(size, True), series), output)


def _sizes(solution: Any, names: Sequence[str]) -> list[tuple[float, float]]:
    """For each iteration, log₁₀ of the largest of these fields of its record."""
    from anycone.experiments.judge.residuals import digits_of

    if not solution.history:
        raise InputError("the solution has no history of iterations to plot")
    points = [
        (record.iteration, -min(digits_of(str(getattr(record, name))) for name in names))
        for record in solution.history
    ]
    return [point for point in points if math.isfinite(point[1])]


def _saved(text: str, output: str | PathLike[str] | None) -> str:
    # Plain ASCII reads the same in every encoding, and survives undecodable file names.
    text = text.encode("ascii", "xmlcharrefreplace").decode()
    if output is not None:
        with atomic_write(output) as file:
            file.write(text)
    return text


def _table(table: tables.Table, skip: int = 0) -> str:
    def line(tag: str, cells: list[str]) -> str:
        styles = [' class="name"' if k < table.labels else "" for k in range(len(cells))]
        pairs = list(zip(styles, cells, strict=True))[skip:]
        return (
            f"<tr>{''.join(f'<{tag}{style}>{escape(cell)}</{tag}>' for style, cell in pairs)}</tr>"
        )

    if not table.body:
        return ""
    lines = line("th", table.header) + "".join(line("td", cells) for cells in table.body)
    return f'<h3>{escape(table.title)}</h3><div class="wide"><table>{lines}</table></div>'


def _charts(results: Results, styles: dict[Entrant, int]) -> str:
    styles = {entrant: styles.get(entrant, 0) for entrant in results.entrants}
    tolerances = dict.fromkeys(entrant.tol for entrant in styles)
    if len(styles) > CROWD and 1 < len(tolerances) < len(styles):
        charts = []
        for tol in tolerances:
            group = {e: k for k, e in enumerate(e for e in styles if e.tol == tol)}
            charts.append(_profile(results, group, f"Relative performance profile at {tol}"))
    else:
        charts = [
            _profile(results, styles, "Relative performance profile"),
            _profile(results, styles, "Absolute performance profile", relative=False),
        ]
    return "".join(charts) + _time_against_digits(results, styles)


def _profile(
    results: Results,
    styles: dict[Entrant, int],
    title: str,
    measure: str = "time",
    relative: bool = True,
) -> str:
    series = [
        Series(str(e), k, [(math.log10(t), f) for t, f in results.profile(e, relative, measure)])
        for e, k in styles.items()
    ]
    cost = Axis("seconds", True)
    if relative:
        widest = max((point[0] for one in series for point in one.points), default=0)
        cost = Axis(f"{measure} over the best solver's", True, (0,))
        if widest < math.log10(15):  # A log axis would have hardly a tick.
            series = [one._replace(points=[(10**t, f) for t, f in one.points]) for one in series]
            cost = Axis(cost.title, False, (1,), 0.02)
    return chart(title, "steps", cost, Axis("share of problems right", False, (0, 1), 0.2), series)


def _time_against_digits(results: Results, styles: dict[Entrant, int]) -> str:
    """A colour for each entrant or, in a crowd of precisions, for each backend."""
    crowd = len(styles) > CROWD and len({entrant.precision for entrant in styles} - {None}) > 1
    reached: dict[str, Series] = {}
    for entrant, style in styles.items():
        label = entrant.backend or entrant.solver if crowd else str(entrant)
        one = reached.get(label) or Series(label, len(reached) if crowd else style, [])
        rows = [
            row
            for row in results.rows[entrant].values()
            if None not in (row["digits"], row["objective"], row["time"])
            and row["verdict"] != "wrong"
        ]
        points = [(row["digits"], math.log10(results.seconds(row))) for row in rows]
        notes = [f"{row['problem']}, {entrant}: {row['digits']:g} digits" for row in rows]
        reached[label] = one._replace(points=[*one.points, *points], notes=[*one.notes, *notes])
    axes = Axis("digits", span=(0,)), Axis("seconds", True)
    return chart("Time against digits reached", "points", *axes, list(reached.values()))


def _by_problem(results: Results) -> str:
    def cell(row: Row | None, best: float) -> str:
        if row is None:
            return "<td>-</td>"
        verdict, took = row["verdict"], math.inf if row["time"] is None else results.seconds(row)
        facts = [] if verdict == "right" else [verdict]
        facts += [] if row["status"] == "solved" else [row["status"].replace("_", " ")]
        facts += [] if row["iterations"] is None else [f"{row['iterations']} it"]
        facts += [] if row["digits"] is None else [f"{row['digits']:.1f} digits"]
        note = "; ".join(filter(None, (row["objective"], row["reason"])))
        style = "best" if verdict == "right" and took == best else verdict
        return (
            f'<td class="{style}" title="{escape(note)}">'
            f"{tables.duration(took) if took < math.inf else ''}"
            f"<br><small>{escape(', '.join(facts))}</small></td>"
        )

    header = "".join(f"<th>{escape(str(entrant))}</th>" for entrant in results.entrants)
    lines = [f'<tr><th class="name">problem</th>{header}</tr>']
    times = [results.times(entrant) for entrant in results.entrants]
    for key in results.problems:
        best = min(seconds.get(key, math.inf) for seconds in times)
        cells = "".join(cell(results.rows[e].get(key), best) for e in results.entrants)
        lines.append(f'<tr><td class="name">{escape(key[1])}</td>{cells}</tr>')
    return (
        f"<details{' open' if len(lines) <= 30 else ''}><summary>By problem "
        f"({len(results.problems)}); point at a cell for its objective</summary>"
        f'<div class="wide"><table>{"".join(lines)}</table></div></details>'
    )
