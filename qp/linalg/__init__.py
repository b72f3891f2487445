"""The numerical ground that the solvers share."""
