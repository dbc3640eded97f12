"""Proofs as JSON files. A file holds witnesses and the claim, and never a conclusion."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from anycone.formats.files import atomic_write, blaming, read_text
from anycone.precision.errors import InputError
from anycone.precision.exact import rational
from anycone.verification.checker.bounds import Witness
from anycone.verification.checker.membership import positions
from anycone.verification.checker.statement import Rationals, Statement, zeros
from anycone.verification.claim import Claim, read_claim
from anycone.verification.numbers import ratio_text

FORMAT, VERSION = "anycone-proof", 1

_VECTORS = {"primal": "x", "dual": "xy", "farkas": "y", "ray": "x"}


class Proof(NamedTuple):
    """The contents of a proof file."""

    witnesses: dict[str, Witness]
    claim: Claim
    tol: Any


def write_proof(
    path: str | os.PathLike[str],
    data: Statement,
    witnesses: Mapping[str, Witness],
    claim: Claim,
    tol: Any,
) -> None:
    """Write the file atomically. Every number is a string, ``p/q``."""

    def texts(v: Rationals | None) -> list[str] | None:
        return None if v is None else [str(a) for a in v]

    content = {
        "format": FORMAT,
        "version": VERSION,
        "problem": {"name": data.problem.name, "variables": data.n, "rows": data.m},
        "tol": ratio_text(tol),
        "claim": {"status": claim.status, "objective": ratio_text(claim.objective)}
        | {name: texts(v) for name, v in claim.vectors._asdict().items()},
        "witnesses": {
            role: {name: texts(getattr(witness, name)) for name in _VECTORS[role]}
            | {"kernels": {str(i): [*map(texts, vs)] for i, vs in witness.kernels.items()}}
            for role, witness in witnesses.items()
        },
    }
    with atomic_write(path) as stream:
        json.dump(content, stream)
        stream.write("\n")


def read_proof(path: str | os.PathLike[str], data: Statement) -> Proof:
    """The witnesses of a file, with the shapes that this problem needs, or an InputError."""
    with blaming(path):
        text = read_text(path)
        try:
            return _parse(json.loads(text), data)
        except InputError:
            raise
        except KeyError as error:
            raise InputError(f"the proof has a missing or unknown entry, {error}") from None
        except (ValueError, TypeError, AttributeError, RecursionError) as error:
            raise InputError(f"not a valid proof file: {error}") from None


def _parse(content: Any, data: Statement) -> Proof:
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise InputError(f'not a proof file: its "format" is not "{FORMAT}"')
    if content["version"] != VERSION:
        raise InputError(
            f"the proof has version {content['version']!r:.20}, and this anycone reads "
            f"version {VERSION}; a newer file needs a newer anycone"
        )
    sizes = content["problem"]["variables"], content["problem"]["rows"]
    if sizes != (data.n, data.m):
        raise InputError(
            f"the proof is for {sizes[0]} variables and {sizes[1]} rows, "
            f"but the problem has {data.n} and {data.m}"
        )
    orders = {
        int(block.rows[0]): len(positions(len(block.rows)))
        for block in data.blocks
        if block.kind == "semidefinite"
    }
    witnesses = {}
    for role, parts in content["witnesses"].items():
        x, y = (
            _vector(parts[name], size) if name in _VECTORS[role] else zeros(0)
            for name, size in (("x", data.n), ("y", data.m))
        )
        kernels = {
            int(i): [_vector(v, orders[int(i)]) for v in vs] for i, vs in parts["kernels"].items()
        }
        witnesses[role] = Witness(x, y, kernels)
    claim = read_claim(data.problem, dict(content["claim"]), {})
    return Proof(witnesses, claim, _vector([content["tol"]], 1)[0])


def _vector(texts: Any, size: int) -> Rationals:
    if not isinstance(texts, list) or len(texts) != size:
        raise InputError(f"a vector of the proof must be a list of {size} numbers")
    values = [rational(text) for text in texts]
    if any(isinstance(value, float) for value in values):
        raise InputError("a number of the proof is not finite")
    return np.array(values, dtype=object)
