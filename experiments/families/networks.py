"""Power networks: read from MATPOWER case files, or generated."""

from __future__ import annotations

import re
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from anycone.experiments.families.modelling import Floats, generator
from anycone.formats.files import blaming, read_text
from anycone.precision.errors import InputError

Complexes = NDArray[np.inexact[Any]]

_COLUMNS = {"bus": 13, "gen": 10, "branch": 11, "gencost": 5}
_REFERENCE, _ISOLATED = 3, 4


class Buses(NamedTuple):
    """Complex ``load`` and ``shunt`` admittance, and limits on the voltage magnitude."""

    reference: NDArray[np.bool_]
    load: Complexes
    shunt: Complexes
    v_min: Floats
    v_max: Floats


class Generators(NamedTuple):
    """Each row of ``cost`` holds (c₂, c₁, c₀) of c₂p² + c₁p + c₀."""

    bus: NDArray[np.int64]
    p_min: Floats
    p_max: Floats
    q_min: Floats
    q_max: Floats
    cost: Floats


class Branches(NamedTuple):
    """Π-models: series ``admittance``, total ``charging``, and a complex ``tap`` at ``start``."""

    start: NDArray[np.int64]
    end: NDArray[np.int64]
    admittance: Complexes
    charging: Floats
    tap: Complexes
    rating: Floats
    angle_min: Floats
    angle_max: Floats


class Network(NamedTuple):
    """The parts in service, in per-unit values and radians. An absent limit is infinite."""

    name: str
    buses: Buses
    generators: Generators
    branches: Branches


def read_network(path: str | PathLike[str]) -> Network:
    """The network in a MATPOWER version 2 case file, compressed or not. The file is never run."""
    path = Path(path)
    with blaming(path):
        text = re.sub(r"%.*", "", read_text(path))
    found = re.search(r"\.baseMVA\s*=\s*(\d+\.?\d*(?:e[+-]?\d+)?)", text, re.IGNORECASE)
    if not found or not (base := float(found[1])):
        raise InputError(f"{path}: no positive baseMVA, so this is not a MATPOWER case")
    bus, gen, branch, cost = (_table(path, text, name) for name in _COLUMNS)
    if len(cost) != len(gen):
        raise InputError(f"{path}: {len(gen)} generators need as many costs, not {len(cost)}")
    live = bus[:, 1] != _ISOLATED
    places = dict(zip(bus[:, 0], np.where(live, np.cumsum(live) - 1, -1), strict=True))

    def place(numbers: Floats) -> NDArray[np.int64]:
        if unknown := set(numbers) - set(places):
            raise InputError(f"{path}: bus {min(unknown):g} is used but not defined")
        return np.array([places[number] for number in numbers], dtype=np.int64)

    running = (gen[:, 7] > 0) & (place(gen[:, 0]) >= 0)
    closed = (branch[:, 10] > 0) & (place(branch[:, 0]) >= 0) & (place(branch[:, 1]) >= 0)
    bus, gen, cost, branch = bus[live], gen[running], cost[running], branch[closed]
    impedance = branch[:, 2] + 1j * branch[:, 3]
    if not impedance.all():
        raise InputError(f"{path}: a branch in service has no impedance")
    angles = branch[:, 11:13] if branch.shape[1] >= 13 else np.zeros((len(branch), 2))
    unlimited = (np.abs(angles) >= 360) | ~angles.any(axis=1, keepdims=True)
    angles = np.where(unlimited, [-np.inf, np.inf], np.radians(angles))
    load, shunt = ((bus[:, k] + 1j * bus[:, k + 1]) / base for k in (2, 4))
    p_min, p_max, q_min, q_max = gen[:, [9, 8, 4, 3]].T / base
    polynomials = _polynomials(path, cost) * [base**2, base, 1]
    return Network(
        path.name.partition(".")[0],
        Buses(bus[:, 1] == _REFERENCE, load, shunt, bus[:, 12], bus[:, 11]),
        Generators(place(gen[:, 0]), p_min, p_max, q_min, q_max, polynomials),
        Branches(
            place(branch[:, 0]),
            place(branch[:, 1]),
            1 / impedance,
            branch[:, 4],
            np.where(branch[:, 8] == 0, 1, branch[:, 8]) * np.exp(1j * np.radians(branch[:, 9])),
            np.where(branch[:, 5] == 0, np.inf, branch[:, 5] / base),
            angles[:, 0],
            angles[:, 1],
        ),
    )


def random_network(size: int, seed: int = 0) -> Network:
    """A meshed network of ``size`` buses, with cheap plants at a quarter of them.

    Every bus also has a dear plant that covers its own load, so the power flow is feasible.
    """
    random = generator(size, seed)
    width = int(np.ceil(np.sqrt(size)))
    bus = np.arange(size)
    across = bus[bus % width > 0]
    down = bus[(bus >= width) & ((bus % width == 0) | (random.random(size) < 0.3))]
    start, end = np.concatenate([across - 1, down - width]), np.concatenate([across, down])
    lines, demand = len(start), random.uniform(0.1, 1, size)
    cheap = bus[(bus == 0) | (random.random(size) < 0.25)]
    capacity = np.concatenate([random.uniform(2, 5, len(cheap)), 1.5 * demand])
    price = np.concatenate([random.uniform(1e3, 3e3, len(cheap)), random.uniform(6e3, 9e3, size)])
    cost = np.column_stack([price * random.uniform(0, 0.05, len(price)), price, 0 * price])
    reactance, angle = random.uniform(0.02, 0.2, lines), np.full(lines, np.pi / 6)
    return Network(
        f"grid-{size}-{seed}",
        Buses(
            bus == 0,
            demand * (1 + 0.3j),
            np.zeros(size, complex),
            np.full(size, 0.94),
            np.full(size, 1.06),
        ),
        Generators(np.concatenate([cheap, bus]), 0 * capacity, capacity, -capacity, capacity, cost),
        Branches(
            start,
            end,
            1 / (reactance * (random.uniform(0.1, 0.3, lines) + 1j)),
            random.uniform(0, 0.02, lines),
            np.ones(lines, complex),
            random.uniform(0.5, 2, lines),
            -angle,
            angle,
        ),
    )


def _table(path: Path, text: str, name: str) -> Floats:
    found = re.search(rf"\.{name}\s*=\s*\[([^\]]*)\]", text, re.IGNORECASE)
    if not found:
        raise InputError(f"{path}: the table {name} is missing or not closed")
    rows: list[list[float]] = []
    for number, line in enumerate(found[1].split("\n"), text.count("\n", 0, found.start(1)) + 1):
        for fields in filter(None, (row.replace(",", " ").split() for row in line.split(";"))):
            try:
                rows.append([float(field) for field in fields])
            except ValueError as error:
                raise InputError(f"{path}, line {number}: {error}") from None
            if len(fields) != (needed := max(len(rows[0]), _COLUMNS[name])):
                raise InputError(
                    f"{path}, line {number}: a row of {name} has {len(fields)} entries, "
                    f"but needs {needed}"
                )
    return np.array(rows) if rows else np.zeros((0, _COLUMNS[name]))


def _polynomials(path: Path, cost: Floats) -> Floats:
    result = np.zeros((len(cost), 3))
    for k, row in enumerate(cost):
        terms = np.trim_zeros(row[4 : 4 + int(row[3])], "f")
        if row[0] != 2 or len(terms) > 3 or len(row) < 4 + row[3]:
            raise InputError(f"{path}: each generator cost must be a polynomial of degree ≤ 2")
        result[k, 3 - len(terms) :] = terms
    return result
