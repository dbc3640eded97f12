"""One problem, solved in each precision and on two backends by changing a keyword.

The point of the unit simplex nearest to (0.1, 0.2, 1.3) in the norm of a Hilbert matrix is
(3, 37, 0)/40, so each line can show how many digits of the optimum are right.
"""

import math
from fractions import Fraction

import anycone as ac

# Fractions and decimal strings are rounded only by the solve, to its own precision.
hilbert = [[Fraction(1, i + j + 1) for j in range(3)] for i in range(3)]
target = [Fraction("0.1"), Fraction("0.2"), Fraction("1.3")]
q = [-sum(h * t for h, t in zip(row, target, strict=True)) for row in hilbert]
A = [[1, 1, 1], [-1, 0, 0], [0, -1, 0], [0, 0, -1]]
problem = ac.Problem(hilbert, q, A, [1, 0, 0, 0], [ac.ZeroCone(1), ac.NonnegativeCone(3)])
OPTIMUM = Fraction(-883, 3200)

print(f"{'asked for':22} {'factored in':12} {'status':8} iterations  digits")
for precision, backend in [
    ("float32", "native"),
    ("float64", "native"),
    ("float64", "qdldl"),
    ("dd", "native"),
    ("dd", "qdldl"),
    ("qd", "native"),
    ("mpmath:300", "native"),
    ("mpfr:1000", "native"),
]:
    solution = ac.solve(problem, precision=precision, backend=backend)
    error = abs(Fraction(str(solution.objective)) - OPTIMUM)
    print(
        f"{precision + ' on ' + backend:22} {solution.factor_precision:12} {solution.status:8} "
        f"{solution.iterations:10} {-math.log10(error) if error else math.inf:7.1f}"
    )

# With only a tolerance, the solver starts in float64 and climbs as far as it must.
solution = ac.solve(problem, tol="1e-60")
print(", ".join(f"{rung.iterations} iterations in {rung.precision}" for rung in solution.rungs))
print(solution.objective)
