"""Multicommodity flows and network design."""
