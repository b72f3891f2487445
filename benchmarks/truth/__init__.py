"""Benchmarks that look for false claims."""
