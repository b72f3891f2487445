"""The feasible set: bounds, rows and projection."""
