"""Greedy solvers: matching pursuit, OMP, and their forms for several channels."""
