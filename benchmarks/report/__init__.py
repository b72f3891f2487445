"""Timings, summaries and performance profiles."""
