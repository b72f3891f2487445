"""Benders decomposition: the expected cost as a function of the first stage."""
