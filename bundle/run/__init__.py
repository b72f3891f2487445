"""The loop around the method, and what observes it: limits, the history and Ctrl-C."""
