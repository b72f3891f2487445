"""A rough solve of the master of a sum, by block coordinate descent."""
