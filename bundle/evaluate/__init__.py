"""From a point to a checked reply: single oracles, sums, workers and penalties."""
