"""CPLEX's LP format."""
