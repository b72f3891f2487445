"""Enclosing cylinders and ellipsoids, and optimal designs."""
