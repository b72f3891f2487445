"""A backend's calls as data: recorded, stored and replayed."""
