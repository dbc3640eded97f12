"""``sweep``: every problem with every solver, on local processes or a Dask cluster."""

from __future__ import annotations

import contextlib
import functools
import itertools
import json
import math
import os
import sys
import time
import uuid
from collections.abc import Generator, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import Any

from anycone.experiments.judge.verdicts import ReferenceTable
from anycone.experiments.peers import registry as known_peers
from anycone.experiments.sweep.cases import collect
from anycone.experiments.sweep.rows import Journal, Row
from anycone.experiments.sweep.trial import Limits, Trial
from anycone.experiments.sweep.worker import end_sweep, run_trial
from anycone.precision.errors import InputError, MissingDependencyError
from anycone.settings import Settings

FORMS = ("native", "epigraph")
_SHARED_SETTINGS = ("tol", "threads")
_OWN_ARGUMENTS = ("precision", "backend", "time_limit", "memory_limit")


def sweep(
    problems: Any,
    output: str | os.PathLike[str] | None = None,
    *,
    precisions: Any = "auto",
    backends: Any = "auto",
    peers: Any = (),
    forms: Any = "native",
    settings: Mapping[str, Any] | Sequence[Mapping[str, Any]] = (),
    data: str | os.PathLike[str] | None = None,
    reference: str | os.PathLike[str] | None = None,
    seeds: Any = 0,
    match: Any = (),
    sample: int | None = None,
    time_limit: float = 300,
    memory_limit: float = 8e9,
    repeats: int = 5,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: bool = False,
) -> list[Row]:
    """Run and judge each problem × form × (precision × backend × settings, and each peer).

    ``problems`` holds paths, names of sets and ``Problem``s. Wherever a list is taken, so is a
    single value. Each of ``settings`` is keywords for ``solve``; peers get its ``tol`` and
    ``threads``. Rows are appended to ``output`` as they finish, and those already there are not
    run again. The limits are seconds and bytes for one run. Returns the rows of this sweep.
    """
    for name, value in (("time_limit", time_limit), ("memory_limit", memory_limit)):
        if not isinstance(value, int | float) or not 0 < value < math.inf:
            raise InputError(f"{name} must be a positive number, not {value!r}")
    for name, count in (("repeats", repeats), ("jobs", jobs), ("sample", sample)):
        if (name, count) != ("sample", None) and not (isinstance(count, int) and count > 0):
            raise InputError(f"{name} must be a positive integer, not {count!r}")
    forms = _names(forms)
    if not forms or set(forms) - set(FORMS):
        raise InputError(f"the forms are {' and '.join(FORMS)}, not {', '.join(forms)!r}")
    solvers = _solvers(_names(precisions), _names(backends), _names(peers), _listed(settings))
    table = None if reference is None else ReferenceTable(reference)
    limits = Limits(float(time_limit), float(memory_limit), repeats)
    planned = (
        Trial(case, form, *solver, limits, table.find(case.set, case.name) if table else None)
        for case in collect(_listed(problems), data, _listed(seeds), _listed(match), sample)
        for form in forms
        for solver in solvers
    )
    trials = {trial.key: trial for trial in planned}
    with contextlib.ExitStack() as stack:
        client = stack.enter_context(_connect(scheduler)) if scheduler else None
        journal = (
            None if output is None else stack.enter_context(contextlib.closing(Journal(output)))
        )
        done = {row["key"]: row for row in (journal.rows if journal else ())}
        waiting = [trial for key, trial in trials.items() if key not in done]
        rows = _on_dask(waiting, client) if client else _locally(waiting, jobs)
        stack.callback(rows.close)
        bar = _Bar(len(trials) - len(waiting), len(trials), progress)
        stack.callback(bar.close)
        for row in rows:
            if journal:
                journal.append(row)
            done[row["key"]] = row
            bar.advance()
    return [done[key] for key in trials]


def _listed(given: Any) -> list[Any]:
    single = isinstance(given, str | Mapping) or not isinstance(given, Iterable)
    return [given] if single else list(given)


def _names(given: Any) -> list[str]:
    return [str(name).strip().lower() for name in _listed(given)]


def _solvers(
    precisions: list[str], backends: list[str], peers: list[str], settings: list[Any]
) -> list[tuple[str, str | None, str | None, dict[str, Any]]]:
    """(solver, precision, backend, settings) of each, once all are known to be usable."""
    variants = [_storable(variant) for variant in settings or [{}]]
    solvers: list[tuple[str, str | None, str | None, dict[str, Any]]] = []
    for variant in variants:
        Settings().changed(**variant)
    for variant, precision, backend in itertools.product(variants, precisions, backends):
        Settings().changed(precision=precision, backend=backend)
        solvers.append(("anycone", precision, backend, variant))
    for variant, peer in itertools.product(variants, peers):
        known_peers.require(peer)
        shared = {name: variant[name] for name in _SHARED_SETTINGS if name in variant}
        solvers.append((peer, None, None, shared))
    if not solvers:
        raise InputError("there is no solver to run: name a precision and a backend, or a peer")
    return solvers


def _storable(variant: Mapping[str, Any]) -> dict[str, Any]:
    for name in set(variant) & set(_OWN_ARGUMENTS):
        raise InputError(f"{name} is an option of the sweep itself, so it cannot be a setting")
    try:
        return json.loads(json.dumps({k: v for k, v in variant.items() if v is not None}))
    except TypeError as error:
        raise InputError(f"settings are stored in rows, so must be plain values: {error}") from None


def _locally(trials: list[Trial], jobs: int) -> Generator[Row, None, None]:
    name, pool = uuid.uuid4().hex, ThreadPoolExecutor(jobs)
    try:
        for future in as_completed([pool.submit(run_trial, name, trial) for trial in trials]):
            yield future.result()
    finally:
        end_sweep(name)
        pool.shutdown(cancel_futures=True)


def _connect(scheduler: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise MissingDependencyError(
            'a scheduler needs Dask: pip install ".[dask]" in a clone, or "dask[distributed]"'
        ) from None
    try:
        return Client(scheduler, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {scheduler}: {error}") from None


def _on_dask(trials: list[Trial], client: Any) -> Generator[Row, None, None]:
    import distributed

    name = uuid.uuid4().hex
    # Dask would look inside a tuple for tasks, so each trial travels inside a partial.
    futures = [
        client.submit(functools.partial(run_trial, name, trial), pure=False, priority=-order)
        for order, trial in enumerate(trials)
    ]
    try:
        for future in distributed.as_completed(futures, loop=client.loop):
            yield future.result()
    finally:
        with contextlib.suppress(OSError):
            client.cancel(futures)
            client.run(end_sweep, name, on_error="ignore")


class _Bar:
    """A progress bar on standard error: redrawn on a terminal, and a line every 5% elsewhere."""

    def __init__(self, done: int, total: int, shown: bool) -> None:
        self._resumed = self._done = done
        self._total, self._shown, self._start = total, shown, time.monotonic()
        self._terminal = shown and sys.stderr.isatty()
        self._draw()

    def advance(self) -> None:
        self._done += 1
        if self._terminal or 20 * self._done % self._total < 20:
            self._draw()

    def _draw(self) -> None:
        if self._shown:
            spent, fresh = time.monotonic() - self._start, self._done - self._resumed
            text = f"[{'#' * (30 * self._done // self._total):30}] {self._done}/{self._total} rows"
            if fresh:
                left = spent * (self._total - self._done) / fresh
                text += f", {spent:.0f} s, about {left:.0f} s left"
            sys.stderr.write(f"\r{text}\x1b[K" if self._terminal else f"{text}\n")
            sys.stderr.flush()

    def close(self) -> None:
        if self._terminal:
            sys.stderr.write("\n")
