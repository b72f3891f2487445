"""What is minimized: the oracle contract, Lagrangian duals, test problems and file readers."""

from oracles.contract import Infeasible, Oracle, Reply

__all__ = ["Infeasible", "Oracle", "Reply"]
