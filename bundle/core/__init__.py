"""The method: its state, its step test and its stop test."""
