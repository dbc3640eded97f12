"""A supervised process that runs trials, so that a crash, a hang or a runaway is only a row.

It stays alive between trials, with its kernels loaded, and is replaced when it has to be killed.
"""

from __future__ import annotations

import contextlib
import json
import os
import pickle
import queue
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path
from typing import IO, Any

from anycone.experiments.processes import confine, resident_bytes
from anycone.experiments.sweep.rows import Row
from anycone.experiments.sweep.trial import PATIENCE, Bench, Trial, failure

POLL_SECONDS = 0.05
IN_WORKER = "ANYCONE_SWEEP_WORKER"
"""Set in the environment of a worker, which must not start sweeps."""
_THREAD_VARIABLES = ("OMP", "OPENBLAS", "MKL", "NUMBA", "RAYON")


class Worker:
    """The supervisor's end. Trials go down as pickles; deadlines and outcomes come up as JSON."""

    def __init__(self, threads: int) -> None:
        self.threads = threads
        self._folder = tempfile.mkdtemp(prefix="anycone-")
        self._log = Path(self._folder, "output")
        environment = os.environ | {f"{v}_NUM_THREADS": str(threads) for v in _THREAD_VARIABLES}
        environment["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, sys.path))
        environment |= {IN_WORKER: "1", "ANYCONE_KERNELS": "compiled"}
        with open(self._log, "ab") as log:
            self._process: Any = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, self._folder],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                env=environment,
                start_new_session=True,
            )
        self._messages: queue.SimpleQueue[Any] = queue.SimpleQueue()
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        with self._process.stdout as lines:
            for line in lines:
                with contextlib.suppress(ValueError):
                    self._messages.put(json.loads(line))
        self._messages.put(None)

    def fit_for(self, trial: Trial) -> bool:
        """Whether it is alive, has the right threads, and is not swollen by earlier trials."""
        return (
            self._process.poll() is None
            and self.threads == trial.solver.settings.get("threads", 1)
            and resident_bytes(self._process.pid) < trial.limits.memory / 2
        )

    def outcome(self, trial: Trial) -> dict[str, Any]:
        """Run one trial under its limits."""
        os.truncate(self._log, 0)
        with contextlib.suppress(OSError):  # A dead process is reported below.
            pickle.dump(trial, self._process.stdin)
            self._process.stdin.flush()
        deadline = time.monotonic() + PATIENCE + trial.limits.time
        while True:
            try:
                message = self._messages.get(timeout=POLL_SECONDS)
            except queue.Empty:
                if resident_bytes(self._process.pid) > trial.limits.memory:
                    return self._killed("memory_limit", "killed at the memory limit")
                if time.monotonic() > deadline:
                    return self._killed("time_limit", "killed at the time limit")
                continue
            if isinstance(message, dict):
                return message
            if message is None:
                return self._crashed()
            deadline = time.monotonic() + message

    def _crashed(self) -> dict[str, Any]:
        code, output = self._process.wait(), ""
        with contextlib.suppress(OSError):
            output = self._log.read_text(errors="replace").strip()[-400:]
        cause = signal.strsignal(-code) if code < 0 else f"exit code {code}"
        return self._killed("crashed", f"{cause}: {output}" if output else str(cause))

    def _killed(self, status: str, reason: str) -> dict[str, Any]:
        self.close()
        return failure(status, reason)

    def close(self) -> None:
        """End the process, with any program that it started."""
        if self._process.poll() is None:
            with contextlib.suppress(OSError, AttributeError):
                os.killpg(self._process.pid, signal.SIGKILL)
            self._process.kill()
            self._process.wait()
        with contextlib.suppress(OSError):
            self._process.stdin.close()
        shutil.rmtree(self._folder, ignore_errors=True)


_workers: dict[tuple[str, int], Worker] = {}
_ended: set[str] = set()
_lock = threading.Lock()


def run_trial(sweep: str, trial: Trial) -> Row:
    """The trial's row, from the worker that this thread keeps for the named sweep."""
    place = (sweep, threading.get_ident())
    with _lock:
        if sweep in _ended:
            raise RuntimeError("the sweep has ended")
        if place in _workers and not _workers[place].fit_for(trial):
            _workers.pop(place).close()
        if place not in _workers:
            _workers[place] = Worker(trial.solver.settings.get("threads", 1))
        worker = _workers[place]
    return trial.row(**worker.outcome(trial))


def end_sweep(sweep: str) -> None:
    """Close the workers that this process started for the named sweep."""
    with _lock:
        _ended.add(sweep)
        for place in [place for place in _workers if place[0] == sweep]:
            _workers.pop(place).close()


def _serve(folder: str, channel: IO[str]) -> None:
    def send(message: Any) -> None:
        channel.write(json.dumps(message) + "\n")
        channel.flush()

    bench = Bench(send, folder)
    with contextlib.suppress(EOFError):
        while True:
            send(bench.outcome(pickle.load(sys.stdin.buffer)))


if __name__ == "__main__":
    confine()
    _channel = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # Whatever a solver prints goes to the log, and not into the channel.
    _serve(sys.argv[1], _channel)
