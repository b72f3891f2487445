"""BFGS with a weak Wolfe search by doubling and bisection, the usual peer for a nonconvex f."""

from collections.abc import Callable

import numpy as np

Oracle = Callable[[np.ndarray], tuple[float, np.ndarray]]
ARMIJO, WOLFE, TRIALS = 1e-4, 0.5, 60


def bfgs(oracle: Oracle, x0: np.ndarray, max_calls: int) -> tuple[float, int]:
    """The least value seen and the calls, when a search fails or the calls are spent."""
    x, H, calls = np.array(x0, float), np.eye(len(x0)), 1
    value, g = oracle(x)
    least = value
    while calls < max_calls and (slope := g @ (d := -H @ g)) < 0.0:
        short, long, step = 0.0, np.inf, 1.0
        for _ in range(TRIALS):
            new_value, new_g = oracle(x + step * d)
            calls, least = calls + 1, min(least, new_value)
            if not new_value < value + ARMIJO * step * slope:
                long = step
            elif new_g @ d < WOLFE * slope:
                short = step
            else:
                break
            step = 2.0 * step if long == np.inf else (short + long) / 2.0
        else:
            break
        s, y = step * d, new_g - g
        V = np.eye(len(x)) - np.outer(s, y) / (s @ y)
        H = V @ H @ V.T + np.outer(s, s) / (s @ y)
        x, value, g = x + s, new_value, new_g
    return least, calls
