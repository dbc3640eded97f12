"""A sweep as one self-contained HTML page, and a solve as a convergence plot."""

from __future__ import annotations

import math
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
td { white-space: nowrap }
th { border-bottom: 1px solid #888 }
.name { text-align: left }
small { color: #555 }
.best { font-weight: 700 }
.reduced { background: #fff5d1 } .unfinished { background: #ececec } .wrong { background: #ffd7d2 }
.charts { display: grid; gap: 14px; margin-top: 20px; align-items: start;
          grid-template-columns: repeat(auto-fit, minmax(min(340px, 100%), 1fr)) }
"""

_GUIDE = """<p>Each answer was checked against the problem's data. <b>Right</b>: its errors are
under 100 times the tolerance. <b class="reduced">Reduced</b>: they are under its square root.
<b class="wrong">Wrong</b>: the solver claimed success, and the errors or the reference table refute
it. <b class="unfinished">Unfinished</b>: anything else. A shifted geometric mean (shift 1 s) counts
a failure as the time limit; "rel." divides it by the best on the same problems. Digits are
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
        parts += [_table(make([results]), skip=1) for make in (tables.outcomes, tables.ratios)]
        if results.entrants:
            parts.append(f'<div class="charts">{_charts(results, styles)}</div>')
            if k > 0 or results.name != EVERYTHING:
                parts.append(_by_problem(results))
        if k == 0:
            parts.append(_table(tables.faults(sets, rows)))
    return _saved("\n".join(parts) + "\n</body></html>\n", output)


def convergence_plot(solution: Any, output: str | PathLike[str] | None = None) -> str:
    """An SVG of the gap, the residuals and μ at each iteration; written to ``output``."""
    from anycone.experiments.judge.residuals import digits_of

    if not solution.history:
        raise InputError("the solution has no history of iterations to plot")
    series = []
    for style, name in enumerate(("gap", "primal_residual", "dual_residual", "mu")):
        points = [(r.iteration, -digits_of(str(getattr(r, name)))) for r in solution.history]
        label = "μ" if name == "mu" else name.replace("_", " ")
        series.append(Series(label, style, [point for point in points if math.isfinite(point[1])]))
    precisions = " → ".join(dict.fromkeys(record.precision for record in solution.history))
    title = f"{solution.status}: {solution.iterations} iterations in {precisions}"
    return _saved(chart(title, "lines", Axis("iteration"), Axis("size", True), series), output)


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
    def profiles(relative: bool) -> list[Series]:
        return [
            Series(str(e), styles[e], [(math.log10(t), f) for t, f in results.profile(e, relative)])
            for e in results.entrants
        ]

    reached = []
    for entrant in results.entrants:
        rows = [
            row
            for row in results.rows[entrant].values()
            if None not in (row["digits"], row["objective"], row["time"])
            and row["verdict"] != "wrong"
        ]
        points = [(row["digits"], math.log10(results.seconds(row))) for row in rows]
        notes = [f"{row['problem']}, {entrant}: {row['digits']:g} digits" for row in rows]
        reached.append(Series(str(entrant), styles[entrant], points, notes))
    share, seconds = Axis("share of problems right", False, (0, 1), 0.2), Axis("seconds", True)
    factor = Axis("time over the fastest solver's", True, (0,))
    return (
        chart("Relative performance profile", "steps", factor, share, profiles(True))
        + chart("Absolute performance profile", "steps", seconds, share, profiles(False))
        + chart(
            "Time against digits reached", "points", Axis("digits", span=(0,)), seconds, reached
        )
    )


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
