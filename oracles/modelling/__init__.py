"""Models from Pyomo and PuLP, and solutions written back into them."""
