"""Model predictive control in closed loop: one solver, updated and warm started at each step.

Carts joined by springs are brought to rest with bounded forces, against random pushes.
"""

from time import process_time

import numpy as np
import scipy.sparse as sp
from scipy.linalg import expm

import anycone as ac

CARTS, HORIZON, STEPS, FORCE = 4, 20, 60, 0.5
STATES = 2 * CARTS


def dynamics(period=0.3):
    """F and G of x⁺ = Fx + Gu, where x is positions and then velocities."""
    springs = np.eye(CARTS, k=1) - 2 * np.eye(CARTS) + np.eye(CARTS, k=-1)
    rates = np.zeros((3 * CARTS, 3 * CARTS))
    rates[:STATES, CARTS:] = np.eye(STATES)
    rates[CARTS:STATES, :CARTS] = springs
    return np.hsplit(expm(period * rates)[:STATES], [STATES])


def controller(F, G):
    """min Σ ‖xₖ‖² + ‖uₖ‖²/10 over (u₀, u₁, ..., x₁, x₂, ...). The start enters b as Fx₀."""
    inputs, states = CARTS * HORIZON, STATES * HORIZON
    motion = [-sp.kron(sp.eye(HORIZON), G), sp.eye(states) - sp.kron(sp.eye(HORIZON, k=-1), F)]
    A = sp.bmat([motion, [sp.eye(inputs), None], [-sp.eye(inputs), None]])
    b = np.r_[np.zeros(states), np.full(2 * inputs, FORCE)]
    P = sp.diags(np.r_[np.full(inputs, 0.2), np.full(states, 2.0)])
    return ac.Problem(P, None, A, b, [ac.ZeroCone(states), ac.NonnegativeCone(2 * inputs)])


def shifted(vector, *widths):
    """Move each block of stages one step on in time, repeating the last stage."""
    blocks = np.split(vector, HORIZON * np.cumsum(widths)[:-1])
    return np.concatenate([np.r_[v[w:], v[-w:]] for v, w in zip(blocks, widths, strict=True)])


def closed_loop(F, G, problem, plan):
    """Apply the first force of each plan. ``plan`` maps b and the last solution to a new one."""
    rng, b, solution, iterations = np.random.default_rng(0), problem.b, None, 0
    state = np.r_[np.linspace(2, -1, CARTS), np.zeros(CARTS)]
    started = process_time()
    for _ in range(STEPS):
        b[:STATES] = F @ state
        solution = plan(b, solution)
        assert solution.status == "solved"
        iterations += solution.iterations
        state = F @ state + G @ solution.x[:CARTS] + 0.01 * rng.normal(size=STATES)
    return np.linalg.norm(state), iterations / STEPS, 1000 * (process_time() - started) / STEPS


def main():
    F, G = dynamics()
    problem = controller(F, G)
    P, A, solver = problem.P, problem.A, ac.Solver(problem)

    def afresh(b, last):
        return ac.solve(ac.Problem(P, None, A, b, problem.cones))

    def updated(b, last):
        solver.update(b=b)
        if last is None:
            return solver.solve()
        # The last plan itself would be a step out of date, with the wrong bounds active.
        s, z = (shifted(vector, STATES, CARTS, CARTS) for vector in (last.s, last.z))
        return solver.solve(warm_start=(shifted(last.x, CARTS, STATES), s, z))

    closed_loop(F, G, problem, updated)  # Keeps compiling out of the timings.
    for plan in (afresh, updated):
        distance, iterations, milliseconds = closed_loop(F, G, problem, plan)
        print(
            f"{plan.__name__:8} ends {distance:.4f} from rest: "
            f"{iterations:.1f} iterations and {milliseconds:.2f} ms a step"
        )


if __name__ == "__main__":
    main()
