"""A cone defined outside the package: the hypograph of a sum of logarithms.

    K = {(u, v, w) : u ≤ v·Σ log(wᵢ/v), v > 0, w > 0}

With v = 1 it says u ≤ Σ log wᵢ in one cone, where the built-in ones need n exponential cones.
"""

from dataclasses import dataclass

import numpy as np

import anycone as ac
from anycone.cones.conformance import check_cone
from anycone.precision import log


@dataclass(frozen=True)
class LogCone(ac.BarrierCone):
    """The barrier is -log ψ - log v - Σ log wᵢ, for ψ = v·Σ log(wᵢ/v) - u."""

    n: int

    @property
    def dim(self):
        return self.n + 2

    @property
    def degree(self):
        return self.n + 2

    def interior_point(self):
        return [-1, 1] + [1] * self.n

    def contains(self, s):
        return min(s[1:]) > 0 and self.psi(s) > 0

    def dual_contains(self, z):
        u, v, w = z[0], z[1], z[2:]
        return u < 0 and min(w) > 0 and v > u * sum(1 + log(-x / u) for x in w)

    def barrier(self, s):
        return -log(self.psi(s)) - sum(log(x) for x in s[1:])

    def gradient(self, s):
        return -self.psi_gradient(s) / self.psi(s) - [0, *(1 / s[1:])]

    def hessian(self, s):
        v, psi = s[1], self.psi(s)
        slope = self.psi_gradient(s) / psi
        result = np.outer(slope, slope) + np.diag([0, *(1 / s[1:] ** 2)])
        for i in range(2, self.dim):
            result[1, 1] += 1 / (v * psi)
            result[i, i] += v / (s[i] ** 2 * psi)
            result[1, i] = result[i, 1] = result[1, i] - 1 / (s[i] * psi)
        return result

    def psi(self, s):
        return s[1] * sum(log(x / s[1]) for x in s[2:]) - s[0]

    def psi_gradient(self, s):
        return np.array([-1, sum(log(x / s[1]) - 1 for x in s[2:]), *(s[1] / s[2:])])


def fair_shares():
    """Maximise Σ log wᵢ subject to w₁ + 2w₂ + 3w₃ = 3. The optimum is -log 6, at wᵢ = 1/i."""
    A = [
        [0, 1, 2, 3],
        [-1, 0, 0, 0],
        [0, 0, 0, 0],
        [0, -1, 0, 0],
        [0, 0, -1, 0],
        [0, 0, 0, -1],
    ]
    cones = [ac.ZeroCone(1), LogCone(3)]
    return ac.Problem(None, [-1, 0, 0, 0], A, [3, 0, 1, 0, 0, 0], cones, sense=-1)


if __name__ == "__main__":
    print("passed:", ", ".join(check_cone(LogCone(3))))
    for precision in ("float64", "mpfr:256"):
        solution = ac.solve(fair_shares(), precision=precision)
        print(precision, solution.status, solution.objective)
