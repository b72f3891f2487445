"""Benchmarks of the stand-alone solvers and of BoxDual."""
