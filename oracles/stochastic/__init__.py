"""Stochastic programs."""
