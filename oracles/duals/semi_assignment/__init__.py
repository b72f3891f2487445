"""Quadratic semi-assignment."""
