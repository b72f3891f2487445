"""A dual active-set method for masters with bounds, rows and any metric."""
