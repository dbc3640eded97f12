"""The sharing of a supernodal factorisation between threads."""

from __future__ import annotations

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from anycone.backends.blas_threads import limit_threads
from anycone.backends.native.structure import Structure

Advance = Callable[[int, int, int, int, int], int]
"""(thread, begin, end, since, until): see ``supernodal._factor``."""


class Schedule:
    """Small subtrees, each for one thread, and then a pipeline over the panels above them.

    Every panel takes its updates in the same order as on one thread, so the bits are the same.
    """

    def __init__(self, structure: Structure, threads: int) -> None:
        base, count = structure.simplicial, len(structure.parent)
        widths, ends = np.diff(structure.first).astype(float), structure.starts[1:].astype(float)
        targets = np.repeat(np.arange(count), np.diff(structure.update_starts))
        tall = ends[structure.update_nodes] - structure.update_places
        updates = tall * np.minimum(tall, widths[targets]) * (widths[structure.update_nodes] + 8)
        own = np.diff(structure.offsets) * (widths + 30)
        cost = (np.bincount(targets, updates, count) + own)[base:]
        # Counting from the first panel, those from lowest[s] to s hold all that s depends on.
        lowest = list(range(count - base + 1))
        for s, above in enumerate((structure.parent[base:] - base).tolist()):
            lowest[above] = min(lowest[above], lowest[s])
        before = np.concatenate(([0], np.cumsum(cost))).tolist()
        share = before[-1] / (8 * threads)
        subtrees, top, end = [], [], count - base
        while end:
            begin = end
            while begin and before[end] - before[lowest[begin - 1]] <= share:
                begin = lowest[begin - 1]
            if begin == end:
                begin -= 1
                top.append(base + begin)
            else:
                subtrees.append((before[begin] - before[end], base + begin, base + end))
            end = begin
        self._subtrees, self._top = [span[1:] for span in sorted(subtrees)], top[::-1]
        self._threads = threads

    def run(self, advance: Advance) -> list[int]:
        """Do all the work, and return what each call of ``advance`` did."""
        subtrees, top, threads = iter(self._subtrees), self._top, self._threads
        turns = iter(range(len(top)))
        finished = [threading.Event() for _ in top]
        results: list[int] = []

        def climb(thread: int) -> None:
            for begin, end in subtrees:
                results.append(advance(thread, begin, end, 0, end))

        def pipeline(thread: int) -> None:
            for turn in turns:
                s, since = top[turn], 0
                try:
                    # Panels finish in turn, so only the last few can still be under way.
                    for earlier in range(max(turn - threads + 1, 0), turn):
                        if not finished[earlier].is_set():
                            results.append(advance(thread, s, s + 1, since, top[earlier]))
                            since = top[earlier]
                            finished[earlier].wait()
                    results.append(advance(thread, s, s + 1, since, s))
                finally:
                    finished[turn].set()

        with limit_threads(1), ThreadPoolExecutor(threads) as pool:
            for phase in (climb, pipeline):
                list(pool.map(phase, range(threads)))
        return results
