"""The master problem by Frank–Wolfe steps."""
