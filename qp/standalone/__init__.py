"""Solvers that are called on their own, without the bundle method."""
