"""A lower bound on a polynomial, to 50 digits, from a sum of squares.

p(t) ≥ γ for all t if p(t) - γ = m(t)'·G·m(t), where m(t) = (1, t, ..., tᵈ) and the Gram matrix G
is positive semidefinite. In one variable the best such γ is the minimum of p, so calculus can
check the answer.
"""

import mpmath

import anycone as ac

COEFFICIENTS = ["1", "-1", "-3", "0.5", "0", "0.2", "1"]
"""Of 1, t, ..., t⁶. Strings stay exact: "0.2" is one fifth in every precision."""


def sum_of_squares(coefficients: list[str]) -> ac.Problem:
    """Maximise γ. The variables are γ and the upper triangle of G, by columns."""
    order, equalities = (len(coefficients) + 1) // 2, len(coefficients)
    triangle = [(i, j) for j in range(order) for i in range(j + 1)]
    entries = [(1, 0, 0)]
    for k, (i, j) in enumerate(triangle):
        entries.append((1 if i == j else 2, i + j, 1 + k))  # G[i, j] adds to the term in t^(i + j)
        entries.append((-1, equalities + k, 1 + k))  # the slack is G itself
    shape = (equalities + len(triangle), 1 + len(triangle))
    return ac.Problem(
        None,
        [-1] + [0] * len(triangle),
        ac.sparse(*zip(*entries, strict=True), shape),
        coefficients + ["0"] * len(triangle),
        [ac.ZeroCone(equalities), ac.PSDCone(order)],
        sense=-1,
        root2_rows=[False] * equalities + [i != j for i, j in triangle],
    )


def minimum(coefficients: list[str]) -> mpmath.mpf:
    """The least value of p at the real roots of its derivative."""
    p = [mpmath.mpf(c) for c in coefficients]
    slope = [k * c for k, c in enumerate(p)][1:]
    roots = mpmath.polyroots(slope[::-1], extraprec=200)
    return min(sum(c * t**k for k, c in enumerate(p)) for t in roots if not t.imag)


solution = ac.solve(sum_of_squares(COEFFICIENTS), precision="mpfr:320", tol="1e-52")
with mpmath.workdps(70):
    bound, least = mpmath.mpf(str(solution.objective)), minimum(COEFFICIENTS)
    print(f"{solution.status} in {solution.iterations} iterations")
    print("sum of squares:", mpmath.nstr(bound, 50))
    print("calculus:      ", mpmath.nstr(least, 50))
    assert abs(bound - least) < 1e-50
