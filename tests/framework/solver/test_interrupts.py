"""Ctrl-C at any moment, even inside a kernel, neither crashes nor spoils the solver."""

import subprocess
import sys

import pytest

from support import ROOT

# A timer raises KeyboardInterrupt as SIGINT does, at moments spread over the whole solve.
SCRIPT = """
import signal, sys
import anycone as ac
from known import assert_solved, value_at, vertex

signal.signal(signal.SIGALRM, signal.default_int_handler)
data, x = vertex(25, 0, rank=3)
solver = ac.Solver(ac.Problem(*data), precision=sys.argv[1])
seconds = min(solver.solve().solve_time for _ in range(3))
for k in range(1, 100):
    try:
        signal.setitimer(signal.ITIMER_REAL, seconds * k / 100)
        status = solver.solve().status
        signal.setitimer(signal.ITIMER_REAL, 0)
        print(status)
    except KeyboardInterrupt:
        pass
    assert_solved(solver.solve(), value_at(data, x))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX timers")
@pytest.mark.parametrize("precision", ["float64", "dd"])
def test_ctrl_c_at_any_moment(precision):
    command = [sys.executable, "-c", SCRIPT, precision]
    statuses = subprocess.check_output(command, cwd=ROOT / "tests", text=True).split()
    assert set(statuses) - {"solved"} == {"interrupted"}
