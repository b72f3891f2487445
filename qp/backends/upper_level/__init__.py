"""Bounds on d, above a solver that knows none. BTT and SumTT share it."""
