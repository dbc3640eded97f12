"""A long-only portfolio in CVXPY: a risk-return frontier, then one point of it to 20 digits."""

import cvxpy as cp
import numpy as np

import anycone as ac
from anycone.cvxpy import AnyCone, to_problem

random = np.random.default_rng(0)
assets, factors = 30, 4
returns = random.uniform(0.02, 0.12, assets)
loadings = 0.1 * random.standard_normal((factors, assets))
own_risk = random.uniform(0.05, 0.2, assets)

weights = cp.Variable(assets, name="weights", nonneg=True)
aversion = cp.Parameter(nonneg=True)
variance = cp.sum_squares(loadings @ weights) + cp.sum_squares(cp.multiply(own_risk, weights))
problem = cp.Problem(cp.Maximize(returns @ weights - aversion * variance), [cp.sum(weights) == 1])

# Each solve after the first reuses the symbolic factorisation and starts from the last answer.
print("aversion  return    risk  iterations")
for aversion.value in (1, 2, 5, 10, 20):
    problem.solve(solver=AnyCone())
    gain, risk = returns @ weights.value, np.sqrt(variance.value)
    print(f"{aversion.value:8.0f} {gain:7.2%} {risk:7.2%} {problem.solver_stats.num_iters:11}")

problem.solve(solver=AnyCone(), precision="dd", tol=1e-20)
solution = problem.solver_stats.extra_stats
print("objective:", solution.objective)
print("weights[4]:", solution.variables["weights[4]"])
print(ac.verify(to_problem(problem), solution))
