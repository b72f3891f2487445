"""The built-in solvers of the master problem."""
