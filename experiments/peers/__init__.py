"""The solvers that a sweep can run beside ours."""
