"""The probability of each state in the coming steps."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import pandas as pd

from sklearn_seq._utils.checks import list_some
from sklearn_seq.plotting import _style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_forecast(forecast: Any, row: Hashable = None, *, ax: Axes | None = None) -> Axes:
    """Draw a line per label through its probabilities at the coming steps.

    Of more than 24 labels, the least probable are left out.

    Parameters
    ----------
    forecast : DataFrame or result of `inference.bootstrap`
        What `forecast_proba` returns, or a frame indexed by step alone. A bootstrap of either
        adds its intervals as bands.
    row : label, optional
        The row to draw. By default the mean of all rows, which is the expected share of each state.
    ax : matplotlib Axes, optional
        By default, a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    See Also
    --------
    sklearn_seq.inference.bootstrap : Gives a forecast its intervals.
    sklearn_seq.inspection.risk : The probability of having been in a state by each step.

    Examples
    --------
    >>> from sklearn_seq import MarkovChain
    >>> X = ["aab", "abb", "bbb"] * 10
    >>> plot_forecast(MarkovChain().fit(X).forecast_proba(X, 5)).get_title()
    'Mean of 30 rows'
    """
    _style.require_matplotlib("plot_forecast")
    from matplotlib.ticker import MaxNLocator

    has_intervals = not isinstance(forecast, pd.DataFrame) and hasattr(forecast, "estimate")
    frames = [forecast.estimate, forecast.lower, forecast.upper] if has_intervals else [forecast]
    if not isinstance(frames[0], pd.DataFrame) or frames[0].index.names[-1] != "step":
        raise TypeError(
            "forecast must be the result of forecast_proba, or a bootstrap of it; got "
            f"{type(forecast).__name__} without an index named 'step'."
        )
    n_rows = len(frames[0]) // frames[0].index.get_level_values("step").nunique()
    if row is not None:
        rows = frames[0].index.get_level_values(0)
        if frames[0].index.nlevels == 1 or row not in rows:
            known = list_some(rows.unique()) if frames[0].index.nlevels > 1 else "none"
            raise ValueError(f"row is {row!r}, but the rows of the forecast are {known}.")
        frames = [frame[[label == row for label in rows]] for frame in frames]
    elif has_intervals and n_rows > 1:
        raise ValueError(
            "The mean of intervals is no interval of the mean. Choose a row, or bootstrap "
            "forecast_proba(...).groupby('step').mean()."
        )
    proba, *bounds = (frame.groupby(level="step").mean() for frame in frames)

    ax = _style.get_axes(ax, (6.5, 3.6))
    lines = []
    shown = sorted(
        (-proba.to_numpy().max(axis=0)).argsort(kind="stable")[: len(_style.LINE_STYLES)]
    )
    for j, (color, dashes) in zip(shown, _style.LINE_STYLES, strict=False):
        marker = "o" if len(proba) <= 20 else ""
        lines += ax.plot(proba.index, proba.iloc[:, j], color=color, ls=dashes, marker=marker, ms=3)
        if bounds:
            lower, upper = (bound.iloc[:, j] for bound in bounds)
            ax.fill_between(proba.index, lower, upper, color=color, alpha=0.2, linewidth=0)
    title = f"Mean of {n_rows:,} rows" if n_rows > 1 else ""
    title = title if row is None else f"Row {_style.label_text(row)}"
    _style.set_title(ax, title)
    ax.set_xlabel("steps ahead", fontsize=_style.FONT_SIZE)
    ax.set_ylabel("probability", fontsize=_style.FONT_SIZE)
    ax.set_ylim(0, 1)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.tick_params(labelsize=_style.FONT_SIZE)
    _style.add_legend(ax, lines, [_style.label_text(proba.columns[j]) for j in shown])
    return ax
