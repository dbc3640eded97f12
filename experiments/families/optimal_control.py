"""Constrained optimal control over a finite horizon, from a seeded generator."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from anycone.experiments.families.modelling import Model, generator
from anycone.precision.errors import InputError
from anycone.problem import Problem


def control(
    horizon: int, seed: int = 0, states: int = 12, inputs: int = 4, outputs: int = 4
) -> Problem:
    """Steer the outputs of a random stable linear system along a reference, over N steps.

    With v_k = (y_k, u_k), minimise Σ(v_k - r_k)'W(v_k - r_k) + g'(v_k - r_k) + x_N'x_N subject to
    x_{k+1} = Ax_k + Bu_k + f, y_k = Cx_k + Du_k + e, a given x_0, and intervals on u_k, y_k,
    Mx_k + Nu_k and x_N. The intervals hold the motion under u = 0, so the problem is feasible,
    and the reference leaves them, so some are active. The system depends on the seed alone.
    """
    random = generator(horizon, seed)
    if min(states, inputs, outputs) < 1:
        raise InputError("states, inputs and outputs must each be at least 1")
    A = random.normal(size=(states, states))
    A *= 0.95 / np.abs(np.linalg.eigvals(A)).max()
    B = random.normal(size=(states, inputs))
    C, M = (random.normal(size=(rows, states)) / np.sqrt(states) for rows in (outputs, 2))
    D, N = (0.1 * random.normal(size=(rows, inputs)) for rows in (outputs, 2))
    f, e, g = (0.05 * random.normal(size=size) for size in (states, outputs, outputs + inputs))
    root = np.diag([1.0] * outputs + [0.3] * inputs) + 0.05 * random.normal(size=(len(g), len(g)))
    period, phase = random.uniform(10, 40, outputs), random.uniform(0, 2 * np.pi, outputs)
    drift = np.empty((horizon + 1, states))
    drift[0] = 0.5 * random.normal(size=states)
    for k in range(horizon):
        drift[k + 1] = A @ drift[k] + f

    def every_step(block: Any) -> Any:
        return sp.kron(sp.eye_array(horizon), sp.csr_array(block), format="csr")

    def repeated(vector: Any) -> Any:
        return np.tile(vector, horizon)

    model = Model((horizon + 1) * states, horizon * len(g))
    x, v = model.variables
    is_output = repeated(np.arange(len(g)) < outputs)
    y, u, now, last = v[is_output], v[~is_output], x[:-states], x[-states:]
    model.equal(x[:states], drift[0])
    model.equal(x[states:] - every_step(A) @ now - every_step(B) @ u, repeated(f))
    model.equal(y - every_step(C) @ now - every_step(D) @ u, repeated(e))
    output_limit = np.abs(drift @ C.T + e).max(axis=0) + 0.5
    for expression, limit in (
        (u, 0.5),
        (y, repeated(output_limit)),
        (every_step(M) @ now + every_step(N) @ u, repeated(np.abs(drift @ M.T).max(axis=0) + 1)),
        (last, np.abs(drift[-1]) + 1),
    ):
        model.between(-limit, expression, limit)

    reference = np.zeros(horizon * len(g))
    angles = 2 * np.pi * np.arange(horizon)[:, None] / period + phase
    reference[is_output] = (1.5 * output_limit * np.sin(angles)).ravel()
    W, slope = every_step(root.T @ root), repeated(g)
    return model.minimise(
        2 * (v.T @ W @ v + last.T @ last),
        v.T @ (slope - 2 * W @ reference),
        float(reference @ (W @ reference - slope)),
        f"control-{horizon}-{seed}",
    )
