"""What ends a run with convex=False: a local search, and its test of stationarity."""
