"""Concerns that have a say in each iteration, such as the verification of a claim."""
