"""Convex quadratic programs, by active sets."""
