"""`solve_integer`: from a bound to a solution."""
