"""Other solvers, their figures, and our problems in their terms."""
