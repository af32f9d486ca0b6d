"""Solvers for the optimal control problem, and the compile cache."""
