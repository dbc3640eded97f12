"""The choice among the plain, decomposed and Schur treatments of PSD cones, by estimated cost.

Costs are per iteration, in the time of one multiply-add of a dense product.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from anycone.backends.base import FactorOptions
from anycone.backends.memory import check_fits, machine_memory
from anycone.backends.symbolic import symbolic_cost
from anycone.cones.psd_blocks import triangle_entries
from anycone.data import ConicData
from anycone.kkt.base import KKTFactory
from anycone.kkt.direct import DirectFactory
from anycone.kkt.schur import SchurSystem, block_numbers
from anycone.kkt.schur_assembly import assembly_cost
from anycone.kkt.schur_roles import Roles, assign_roles
from anycone.kkt.schur_structure import SchurStructure
from anycone.transforms.base import Transform
from anycone.transforms.chordal import ChordalDecomposition, used_rows
from anycone.transforms.clique_tree import (
    CliqueTree,
    clique_tree,
    merge_clique_graph,
    merge_parent_child,
    overlap_weight,
)

if TYPE_CHECKING:
    from anycone.settings import Settings

ENTRY_COST = 200
"""Of one entry of the matrix or its factor: placing, copying and the triangular solves."""
SCHUR_OVERHEAD = 5e5
"""Of the extra calls that a Schur system makes."""
PLAIN_PENALTY = 2
"""H has the square of its factor's condition number, so the plain system needs dearer digits."""
ANALYSIS_COST = 1e6
"""Of decomposing a block, for each of its vertices, spread over the iterations of a solve."""
DECOMPOSITION_GAIN = 1.5
"""The saving that is asked of a decomposition, which tends to take more iterations."""


class Plan(NamedTuple):
    """Transforms to apply, and the KKT system for their result."""

    name: str
    transforms: list[Transform]
    kkt: KKTFactory
    note: str
    fits: Callable[[ConicData], bool]
    """Whether the plan still serves after the values of A or b change."""


class _Option(NamedTuple):
    """A KKT system for one form of the problem. No ``structure`` means the plain one."""

    cost: float
    memory: float
    structure: SchurStructure | None = None


def plan(data: ConicData, settings: Settings) -> Plan:
    """The cheapest strategy that fits in memory, or the one that ``settings`` names."""
    wanted, options = settings.transforms.strategy, settings.linear.factor_options()
    room = min(options.memory_limit or math.inf, machine_memory())
    roles = assign_roles(data)
    found: dict[str, _Option] = {}
    transform = None
    if wanted in ("auto", "decomposed") and (trees := _trees(data, roles, settings)):
        transform = ChordalDecomposition(data, trees)
        split = transform.apply(data)
        parts = assign_roles(split)
        ceiling = 10 * _dense_costs(roles).sum() if wanted == "auto" else math.inf
        systems = [_plain(split, parts), _schur(split, parts, options, room, ceiling)]
        found["decomposed"] = min(systems, key=lambda option: (option.memory > room, option.cost))
    if wanted != "schur" and (wanted != "decomposed" or transform is None):
        found["plain"] = _plain(data, roles)
    if wanted != "plain" and (wanted != "decomposed" or transform is None):
        fitting = [DECOMPOSITION_GAIN * o.cost for o in found.values() if o.memory <= room]
        found["schur"] = _schur(data, roles, options, room, min(fitting, default=math.inf))

    def rank(name: str) -> tuple[float, float]:
        cost, memory, _ = found[name]
        return max(memory, room), cost * (DECOMPOSITION_GAIN if name == "decomposed" else 1)

    name = min(found, key=rank)
    _, memory, structure = found[name]
    check_fits(memory, options.memory_limit, f"the {name} strategy for the PSD cones")
    costs = ", ".join(f"{other} {option.cost:.1e}" for other, option in found.items())
    note = f"{_describe(structure)}; estimated work per iteration: {costs}"
    kkt: KKTFactory = DirectFactory() if structure is None else partial(SchurSystem, structure)
    if name != "decomposed" or transform is None:
        return Plan(name, [], kkt, note, partial(_pivots_hold, structure))
    orders, used = parts.layout.orders, used_rows(data)

    def fits(new: ConicData) -> bool:
        return not (used_rows(new) & ~used).any() and _pivots_hold(structure, transform.apply(new))

    return Plan(
        name, [transform], kkt, f"{len(orders)} blocks up to order {orders.max()}, {note}", fits
    )


def _pivots_hold(structure: SchurStructure | None, data: ConicData) -> bool:
    return structure is None or bool(data.A.values[structure.roles.pivots].all())


def _describe(structure: SchurStructure | None) -> str:
    if structure is None:
        return "H in the KKT matrix"
    variables = int(structure.roles.variable.sum())
    text = f"Schur complement of order {len(structure.signs)}"
    return f"{text}, matrix variables: {variables}" if variables else text


def _trees(data: ConicData, roles: Roles, settings: Settings) -> dict[int, CliqueTree]:
    """The merged tree of each block that splits. Unasked, only promising blocks are analysed."""
    choices, used, trees = settings.transforms, used_rows(data), {}
    forced, orders = choices.strategy == "decomposed", roles.layout.orders
    costs = _dense_costs(roles)
    promising = (orders > 1) & (forced | (costs > ANALYSIS_COST * orders))
    for block in np.flatnonzero(promising).tolist():
        order, (start, stop) = int(orders[block]), roles.layout.vectors[block : block + 2]
        i, j = triangle_entries(np.flatnonzero(used[roles.first + start : roles.first + stop]))
        edges = np.flatnonzero(i != j)
        if (2 if forced else 8) * len(edges) >= order * (order - 1):
            continue
        tree = clique_tree(order, i[edges], j[edges])
        if not forced and _front_cost(max(map(len, tree.cliques))) > 4 * costs[block]:
            continue
        if choices.merge == "clique_graph":
            tree = merge_clique_graph(tree, choices.merge_weight or overlap_weight)
        elif choices.merge == "parent_child":
            tree = merge_parent_child(tree)
        if len(tree.cliques) > 1:
            trees[block] = tree
    return trees


def _cone_costs(roles: Roles) -> NDArray[np.float64]:
    """Of scaling, step lengths and corrector. Small blocks run far below a product's speed."""
    n = roles.layout.orders.astype(float)
    return 30 * n**3 + 5000 * n**2 + 20_000


def _dense_costs(roles: Roles) -> NDArray[np.float64]:
    """Of each block with a dense Schur complement of its own."""
    k = roles.columns.astype(float)
    return _cone_costs(roles) + k**3 / 6 + ENTRY_COST * k**2


def _front_cost(order: int) -> float:
    """A hopeful cost for a clique of this order: half of its entries are overlaps."""
    k = order * order / 4
    return k**3 / 6 + ENTRY_COST * k**2


def _plain(data: ConicData, roles: Roles) -> _Option:
    """Each block's H is factored with as many columns as it has rows, at most."""
    dims = np.diff(roles.layout.vectors).astype(float)
    fronts = dims + np.minimum(dims, roles.columns)
    entries = float((fronts**2).sum() / 2 + len(data.A.rows))
    cost = _cone_costs(roles).sum() + float((fronts**3).sum()) / 6 + ENTRY_COST * entries
    return _Option(PLAIN_PENALTY * cost, 8 * block_numbers(roles.layout) + 64 * entries)


def _schur(
    data: ConicData, roles: Roles, options: FactorOptions, room: float, ceiling: float
) -> _Option:
    """A bound stands in for the pattern's analysis if it is past ``room`` or ``ceiling``."""
    kept = np.diff(roles.layout.vectors)[roles.kept].astype(float)
    memory = 8 * block_numbers(roles.layout) + 32 * float((kept**2).sum())
    if memory > room:
        return _Option(math.inf, memory)
    structure = SchurStructure(data, roles)
    cost = _cone_costs(roles).sum() + assembly_cost(roles.layout, structure.pieces) + SCHUR_OVERHEAD
    cost += ENTRY_COST * structure.entries
    memory += 4 * structure.pairs + 32 * structure.entries
    front = float(max(np.diff(structure.pieces.starts).max(), kept.max(initial=0)))
    entries, flops = front**2 / 2, front**3 / 6
    if memory + 8 * entries <= room and cost + flops <= ceiling:
        entries, flops = symbolic_cost(structure.placement.pattern, options)
    return _Option(cost + flops + ENTRY_COST * entries / 4, memory + 8 * entries, structure)
