"""An interior-point master for large sums, and the choice between it and SumTT."""
