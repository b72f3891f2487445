"""Fits the constants of bundle/stabilize/tuning.py, and measures what each one earns."""
