"""HiGHS's pool of threads, which a forked process would lack, and wait on for ever."""

import os
import sys

# SciPy's `milp` and `linprog` have a copy of HiGHS, with a pool of its own.
_MODULES = "highspy._core", "scipy.optimize._highspy._core"


def end_threads() -> None:
    """HiGHS starts them anew in its next run."""
    for name in _MODULES:
        solver = getattr(sys.modules.get(name), "_Highs", None)
        if reset := getattr(solver, "resetGlobalScheduler", None):
            reset(True)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=end_threads)
