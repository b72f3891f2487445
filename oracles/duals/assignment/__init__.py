"""Generalized assignment."""
