"""Smooth convex programs, by path following."""
