"""Problem families, sweeps over precisions, backends and peers, and their reports.

The names in ``__all__`` are the public interface. Each is imported on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from anycone.experiments.networks import random_network, read_network
    from anycone.experiments.optimal_control import control
    from anycone.experiments.power_flow import dc_opf, soc_opf
    from anycone.experiments.reformulation import epigraph
    from anycone.experiments.regression import huber, lasso, random_regression, read_regression
    from anycone.experiments.reporting import convergence_plot, report
    from anycone.experiments.rows import read_rows
    from anycone.experiments.sweeping import sweep
    from anycone.experiments.tables import table
    from anycone.experiments.verdicts import Reference, judge

_HOMES = {
    "Reference": "verdicts",
    "control": "optimal_control",
    "convergence_plot": "reporting",
    "dc_opf": "power_flow",
    "epigraph": "reformulation",
    "huber": "regression",
    "judge": "verdicts",
    "lasso": "regression",
    "random_network": "networks",
    "random_regression": "regression",
    "read_network": "networks",
    "read_regression": "regression",
    "read_rows": "rows",
    "report": "reporting",
    "soc_opf": "power_flow",
    "sweep": "sweeping",
    "table": "tables",
}

__all__ = [
    "Reference",
    "control",
    "convergence_plot",
    "dc_opf",
    "epigraph",
    "huber",
    "judge",
    "lasso",
    "random_network",
    "random_regression",
    "read_network",
    "read_regression",
    "read_rows",
    "report",
    "soc_opf",
    "sweep",
    "table",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return list(__all__)
