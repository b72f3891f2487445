"""Stochastic programs, by Benders or by dual decomposition."""
