"""The driver's side of the backend protocol."""
