"""A picture of a run."""

import os
from typing import Any

import numpy as np

from bundle.result import State


def require_matplotlib() -> Any:
    try:
        import matplotlib.figure
    except ImportError:
        raise ImportError(
            'plots need matplotlib. In proxbundle\'s folder, run: pip install ".[plot]"'
        ) from None
    return matplotlib.figure


def plot(history: list[State], path: str | os.PathLike[str] | None = None) -> Any:
    """Draw the value, the predicted decrease, t and the bundle's size. Return the figure."""
    layout: dict[str, Any] = {"figsize": (9, 6), "layout": "constrained"}
    figure = require_matplotlib().Figure(**layout) if path is not None else _shown_figure(layout)
    (values, predictions), (steps, sizes) = figure.subplots(2, 2, sharex=True)
    calls, best, value, predicted, t, cuts, serious = (
        np.array([getattr(state, name) for state in history], float)
        for name in ("nfev", "fun", "value", "predicted", "t", "cuts", "serious")
    )
    values.plot(calls, value, ".", color="0.7", markersize=3, label="trial point")
    values.plot(calls, best, label="best")
    _zoom(values, best[np.isfinite(best)])
    values.legend()
    predictions.plot(calls, np.where(predicted > 0.0, predicted, np.nan), label="predicted")
    if len(best) and np.isfinite(best[-1]):
        distance = np.abs(best - best[-1])
        predictions.plot(calls, np.where(distance > 0.0, distance, np.nan), label="left to gain")
    predictions.legend()
    steps.plot(calls, t)
    steps.plot(calls[serious > 0], t[serious > 0], ".", markersize=4, label="serious step")
    steps.legend()
    sizes.plot(calls, cuts)
    for axes in (predictions, steps):
        if any((line.get_ydata() > 0.0).any() for line in axes.lines):
            axes.set_yscale("log")
    titles = ("Value", "Predicted decrease", "Proximal parameter t", "Cuts in the bundle")
    for axes, title in zip(figure.axes, titles, strict=True):
        axes.set_title(title)
        axes.grid(alpha=0.3)
    for axes in (steps, sizes):
        axes.set_xlabel("oracle calls")
    if path is not None:
        figure.savefig(path, dpi=120)
    return figure


def _shown_figure(layout: dict[str, Any]) -> Any:
    """A figure that pyplot knows, so that a notebook or `plt.show()` displays it."""
    require_matplotlib()
    import matplotlib.pyplot as plt

    return plt.figure(**layout)


def _zoom(axes: Any, best: np.ndarray) -> None:
    """Keep a few wild trial points from flattening the best values."""
    if len(best) and (span := np.ptp(best)) > 0.0:
        axes.set_ylim(best.min() - 0.1 * span, best.max() + 0.1 * span)
