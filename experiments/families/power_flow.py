"""Optimal power flow: the DC approximation, and the second-order cone relaxation of the AC model.

Both are the models that PGLib-OPF publishes baseline objectives for.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from anycone.experiments.families.modelling import Floats, Model, scaled
from anycone.experiments.families.networks import Network
from anycone.problem import Problem


def dc_opf(network: Network) -> Problem:
    """The cheapest dispatch when a branch carries -Im(y)·(θ_start - θ_end), without losses."""
    _, buses, plants, lines = network
    model = Model(len(plants.bus), len(buses.load), len(lines.start))
    power, angle, flow = model.variables
    at_plant, at_start, at_end = _incidence(network)
    difference = angle[lines.start] - angle[lines.end]
    model.equal(angle[buses.reference], 0)
    model.equal(flow + scaled(lines.admittance.imag, difference), 0)
    model.equal(at_plant @ power - (at_start - at_end) @ flow, (buses.load + buses.shunt).real)
    model.between(plants.p_min, power, plants.p_max)
    model.between(-lines.rating, flow, lines.rating)
    model.between(lines.angle_min, difference, lines.angle_max)
    return _cheapest(model, network, power, "dc")


def soc_opf(network: Network) -> Problem:
    """The AC model in w_i = |V_i|² and W_ij = V_i·conj(V_j), relaxed to |W_ij|² ≤ w_i·w_j."""
    _, buses, plants, lines = network
    ends = np.sort(np.column_stack([lines.start, lines.end]), axis=1)
    pairs, pair = np.unique(ends, axis=0, return_inverse=True)
    pair, forward = pair.ravel(), lines.start < lines.end
    model = Model(*[len(plants.bus)] * 2, len(buses.load), *[len(pairs)] * 2, *[len(pair)] * 4)
    p, q, w, real, imaginary, p_start, q_start, p_end, q_end = model.variables
    model.between(plants.p_min, p, plants.p_max)
    model.between(plants.q_min, q, plants.q_max)
    model.between(buses.v_min**2, w, buses.v_max**2)

    def complex_equal(expression: Any, value: Any) -> None:
        model.equal(expression.real, np.real(value))
        model.equal(expression.imag, np.imag(value))

    times = sp.diags_array
    W = real[pair] + times(np.where(forward, 1j, -1j)) @ imaginary[pair]
    series, tap = lines.admittance.conj(), lines.tap
    own = series - 0.5j * lines.charging
    sent, returned = p_start + 1j * q_start, p_end + 1j * q_end
    complex_equal(
        sent - times(own / np.abs(tap) ** 2) @ w[lines.start] + times(series / tap) @ W, 0
    )
    complex_equal(returned - times(own) @ w[lines.end] + times(series / tap.conj()) @ W.conj(), 0)
    at_plant, at_start, at_end = _incidence(network)
    leaving = at_start @ sent + at_end @ returned + times(buses.shunt.conj()) @ w
    complex_equal(at_plant @ (p + 1j * q) - leaving, buses.load)

    rated = np.isfinite(lines.rating)
    for active, reactive in ((p_start, q_start), (p_end, q_end)):
        rating = (0 * active[rated], lines.rating[rated])
        model.norm_bounds(rating, (active[rated], 0), (reactive[rated], 0))
    w_i, w_j = w[pairs[:, 0]], w[pairs[:, 1]]
    model.norm_bounds((w_i + w_j, 0), (w_i - w_j, 0), (2 * real, 0), (2 * imaginary, 0))

    low, high = np.full(len(pairs), -np.inf), np.full(len(pairs), np.inf)
    np.maximum.at(low, pair, np.where(forward, lines.angle_min, -lines.angle_max))
    np.minimum.at(high, pair, np.where(forward, lines.angle_max, -lines.angle_min))
    # The cuts are valid only for limits inside a quarter turn.
    kept = (low > -np.pi / 2) & (high < np.pi / 2)
    _limit_angles(
        model, network, pairs[kept], w, real[kept], imaginary[kept], low[kept], high[kept]
    )
    return _cheapest(model, network, p, "soc")


def _limit_angles(
    model: Model,
    network: Network,
    pairs: Any,
    w: Any,
    real: Any,
    imaginary: Any,
    low: Floats,
    high: Floats,
) -> None:
    """low ≤ arg(W_ij) ≤ high, and the two lifted cuts that join it to the voltage limits."""
    model.between(0, imaginary - scaled(np.tan(low), real), np.inf)
    model.between(0, scaled(np.tan(high), real) - imaginary, np.inf)
    i, j = pairs.T
    v_min, v_max = network.buses.v_min, network.buses.v_max
    span, middle, cosine = v_min + v_max, (low + high) / 2, np.cos((high - low) / 2)
    along = scaled(np.cos(middle), real) + scaled(np.sin(middle), imaginary)
    for v, other in ((v_max, v_min), (v_min, v_max)):
        cut = (
            scaled(span[i] * span[j], along)
            - scaled(cosine * v[j] * span[j], w[i])
            - scaled(cosine * v[i] * span[i], w[j])
        )
        model.between(cosine * v[i] * v[j] * (other[i] * other[j] - v[i] * v[j]), cut, np.inf)


def _incidence(network: Network) -> list[Any]:
    """The matrices that add up, by bus, values on generators, branch starts and branch ends."""
    identity = sp.eye_array(len(network.buses.load), format="csr")
    places = (network.generators.bus, network.branches.start, network.branches.end)
    return [identity[bus].T for bus in places]


def _cheapest(model: Model, network: Network, power: Any, kind: str) -> Problem:
    square, linear, fixed = network.generators.cost.T
    P = power.T @ scaled(2 * square, power)
    return model.minimise(P, power.T @ linear, float(fixed.sum()), f"{network.name}-{kind}")
