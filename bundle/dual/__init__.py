"""`solve_dual`: its result, its restarts and its added rows."""
