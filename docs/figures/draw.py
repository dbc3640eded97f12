"""Draws the README's two figures beside this file: python docs/figures/draw.py

The profile needs the peers: pip install ".[peers]".
"""

from pathlib import Path

import anycone as ac
from anycone import experiments as ex

TOLERANCES = {"float32": "1e-4", "float64": "1e-12", "dd": "1e-26", "qd": "1e-55"}
TOLERANCES["mpmath:384"] = "1e-100"


def convergence(path: Path) -> None:
    """One control problem, taken as far as each precision goes."""
    problem = ex.control(5)
    solutions = {name: ac.solve(problem, precision=name, tol=t) for name, t in TOLERANCES.items()}
    assert all(solution.status == "solved" for solution in solutions.values())
    ex.convergence_plot(solutions, path)


def profile(path: Path) -> None:
    """Every generated family at its usual sizes, against the open interior-point conic solvers."""
    families = ["control", "huber", "lasso", "dc_opf", "soc_opf"]
    rows = ex.sweep(
        families, seeds=range(2), peers=["clarabel", "ecos"], time_limit=60, progress=True
    )
    print(ex.table(rows, clock="cpu"))
    ex.performance_profile(rows, path, clock="cpu")


if __name__ == "__main__":
    convergence(Path(__file__).with_name("convergence.svg"))
    profile(Path(__file__).with_name("profile.svg"))
