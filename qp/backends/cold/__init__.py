"""Backends that hand each master to a solver of general QPs."""
