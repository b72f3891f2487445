"""Finds the blocks of a model that comes without them, and saves them as a .dec file."""
