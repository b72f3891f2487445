"""Benchmarks that count oracle calls."""
