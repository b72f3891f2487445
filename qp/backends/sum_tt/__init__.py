"""The master problem of a sum, with one model for each component."""
