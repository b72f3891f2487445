"""A picture of a run."""

import os
from pathlib import Path
from typing import IO, Any

import numpy as np

_LAYOUT: dict[str, Any] = {"figsize": (9, 6), "layout": "constrained"}


def require_matplotlib() -> Any:
    try:
        import matplotlib.figure
    except ImportError:
        raise ImportError(
            'plots need matplotlib. In proxbundle\'s folder, run: pip install ".[plot]"'
        ) from None
    return matplotlib.figure


def check_format(path: str) -> None:
    """Refuse before a run what would fail after it."""
    formats = require_matplotlib().Figure().canvas.get_supported_filetypes()
    if Path(path).suffix[1:].lower() not in formats:
        raise ValueError(f"the plot's name {path} must end in a format such as .png, .svg or .pdf")


def plot(history: list[Any], path: str | os.PathLike[str] | None = None) -> Any:
    """Draw the value, the predicted decrease, t and the bundle's size. Return the figure."""
    if path is None:
        return _draw(history, _shown_figure())
    return write(history, path)


def write(
    history: list[Any], file: str | os.PathLike[str] | IO[bytes], format: str | None = None
) -> Any:
    figure = _draw(history, require_matplotlib().Figure(**_LAYOUT))
    figure.savefig(file, dpi=120, format=format)
    return figure


def _draw(history: list[Any], figure: Any) -> Any:
    (values, predictions), (steps, sizes) = figure.subplots(2, 2, sharex=True)
    calls, best, value, predicted, t, cuts, serious = (
        np.array([getattr(state, name) for state in history], float)
        for name in ("nfev", "fun", "value", "predicted", "t", "cuts", "serious")
    )
    values.plot(calls, value, ".", color="0.7", markersize=3, label="trial point")
    values.plot(calls, best, label="best")
    _zoom(values, best[np.isfinite(best)])
    values.ticklabel_format(axis="y", useOffset=False)
    values.legend()
    predictions.plot(calls, np.where(predicted > 0.0, predicted, np.nan), label="predicted")
    if len(best) and np.isfinite(best[-1]):
        distance = np.abs(best - best[-1])
        later = np.where((distance > 0.0) & np.isfinite(distance), distance, np.nan)
        predictions.plot(calls, later, label="actually gained from here on")
    predictions.legend()
    steps.plot(calls, t)
    steps.plot(calls[serious > 0], t[serious > 0], ".", markersize=4, label="serious step")
    steps.legend()
    sizes.plot(calls, cuts, drawstyle="steps-post")
    sizes.set_ylim(bottom=0)
    for axis in (sizes.xaxis, sizes.yaxis):
        axis.get_major_locator().set_params(integer=True)
    if len(best):
        figure.suptitle(
            f"{best[-1]:.9g} after {calls[-1]:.0f} calls and {history[-1].seconds:.3g} s"
        )
    for axes in (predictions, steps):
        if any((line.get_ydata() > 0.0).any() for line in axes.lines):
            axes.set_yscale("log")
    titles = ("Value", "Predicted decrease", "Proximal parameter t", "Cuts in the bundle")
    for axes, title in zip(figure.axes, titles, strict=True):
        axes.set_title(title)
        axes.grid(alpha=0.3)
    for axes in (steps, sizes):
        axes.set_xlabel("oracle calls")
    return figure


def _shown_figure() -> Any:
    """A figure that pyplot knows, so that a notebook or `plt.show()` displays it."""
    require_matplotlib()
    import matplotlib.pyplot as plt

    return plt.figure(**_LAYOUT)


def _zoom(axes: Any, best: np.ndarray) -> None:
    """Keep wild trial points, and a far start, from flattening the rest of the run."""
    best = best[len(best) // 10 :]
    if len(best) and (span := np.ptp(best)) > 0.0:
        # Trial points lie on the side from which the best value came.
        below, above = (0.1, 0.6) if best[0] > best[-1] else (0.6, 0.1)
        axes.set_ylim(best.min() - below * span, best.max() + above * span)
