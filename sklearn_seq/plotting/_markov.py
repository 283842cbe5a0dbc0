"""The weights and the matrices of Markov models."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from sklearn_seq._transitions import LatticeDensity
from sklearn_seq._utils.unwrap import unwrap_estimator
from sklearn_seq.markov import MTDEstimator
from sklearn_seq.plotting import _style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PANELS_PER_ROW = 4
_MAX_SIDE = 1000  # A panel has no pixels for more rows or columns than this.


def plot_lag_weights(model: Any, *, ax: Axes | None = None) -> Axes:
    """Draw the weight of each lag and covariate of an MTD model as a bar.

    Parameters
    ----------
    model : MTDEstimator
        Fitted, or a pipeline or search that ends in one.
    ax : matplotlib Axes, optional
        By default, a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    See Also
    --------
    sklearn_seq.markov.MTDEstimator : The model, and what its weights mean.
    plot_transition_matrices : The matrices that the weights mix.

    Examples
    --------
    >>> from sklearn_seq import MTDEstimator
    >>> ax = plot_lag_weights(MTDEstimator(variant="mtdg").fit(["aabb" * 10]))
    >>> [label.get_text() for label in ax.get_xticklabels()]
    ['lag 1', 'lag 2']
    """
    _style.require_matplotlib("plot_lag_weights")
    model, _ = unwrap_estimator(model)
    if not isinstance(model, MTDEstimator):
        raise TypeError(f"model must be a fitted MTDEstimator; got {model!r}.")
    weights, n_lags = model.weights_, len(model.lags_)
    ax = _style.get_axes(ax, (min(2.5 + 0.6 * len(weights), 12), 3.2))
    positions = list(range(len(weights)))
    bars = ax.bar(positions, weights, color=[_style.PALETTE[i >= n_lags] for i in positions])
    if _style.size_in_points(ax)[0] / len(weights) > 3.2 * _style.FONT_SIZE:
        ax.bar_label(bars, fmt="%.3f", fontsize=_style.FONT_SIZE, color=_style.INK, padding=2)
    _style.label_x_axis(ax, positions, model._labeller.term_names)
    ax.set_ylabel("weight", fontsize=_style.FONT_SIZE)
    ax.set_ylim(0, 1.12 * weights.max())
    ax.tick_params(labelsize=_style.FONT_SIZE)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def plot_transition_matrices(model: Any, *, axes: Any = None) -> list[Axes]:
    """Draw each unsmoothed matrix of a model as a heat map, on one scale from 0 to 1.

    Parameters
    ----------
    model : MarkovChain, MTDEstimator or DoubleChainMarkovModel
        Fitted, or a pipeline or search that ends in one.
    axes : sequence of matplotlib Axes, optional
        One for each matrix. By default, a new figure with a colour bar.

    Returns
    -------
    list of Axes
        One for each matrix.

    See Also
    --------
    plot_lag_weights : The weight of each matrix of an MTD model.
    plot_rates : The rates of a model in continuous time.

    Examples
    --------
    >>> from sklearn_seq import MTDEstimator
    >>> model = MTDEstimator(variant="mtdg").fit(["aabb" * 10])
    >>> [ax.get_title() for ax in plot_transition_matrices(model)]
    ['lag 1', 'lag 2']
    """
    _style.require_matplotlib("plot_transition_matrices")
    model, _ = unwrap_estimator(model)
    if not isinstance(model, LatticeDensity):
        raise TypeError(
            "model must be a fitted MarkovChain, MTDEstimator or DoubleChainMarkovModel; "
            f"got {model!r}. For a LogitChain, use plot_coefficients."
        )
    check_is_fitted(model)
    matrices = model._matrices()
    n_rows, n_columns = np.max([matrix.shape for matrix in matrices.values()], axis=0)
    if len(matrices) > _style.MAX_PANELS or not n_rows or max(n_rows, n_columns) > _MAX_SIDE:
        raise ValueError(
            f"The model has {len(matrices)} matrices of up to {n_rows:,} × {n_columns:,} cells, "
            f"but a picture holds at most {_style.MAX_PANELS}, of 1 to {_MAX_SIDE:,} rows and "
            "columns. Lower the order, or read them in summary().tables."
        )
    label_inches = 0.07 * max(len(_style.label_text(label)) for label in model.categories_)
    size = min(1.8 + 0.42 * n_columns, 7) + label_inches, min(1.4 + 0.3 * n_rows, 9) + label_inches
    across = math.ceil(len(matrices) / math.ceil(len(matrices) / _PANELS_PER_ROW))
    panels = _style.get_panels(axes, len(matrices), across, size, margin=0.8)
    for ax, (title, matrix) in zip(panels, matrices.items(), strict=True):
        _draw_matrix(ax, title, matrix)
    if axes is None:
        bar = panels[0].figure.colorbar(panels[0].images[0], ax=panels, fraction=0.04, pad=0.02)
        bar.set_label("probability", fontsize=_style.FONT_SIZE)
        bar.ax.tick_params(labelsize=_style.FONT_SIZE)
    return panels


def _draw_matrix(ax: Axes, title: str, matrix: pd.DataFrame) -> None:
    values = matrix.to_numpy()
    ax.imshow(values, cmap="Blues", vmin=0, vmax=1, aspect="auto", interpolation="nearest")
    plain = {"fontsize": _style.FONT_SIZE, **_style.PLAIN_TEXT}
    _style.set_title(ax, _style.label_text(title))
    ax.set_xlabel("next", **plain)
    ax.set_ylabel(", ".join(map(_style.label_text, matrix.index.names)), **plain)
    _style.label_x_axis(ax, range(values.shape[1]), list(matrix.columns))

    width, height = np.array(_style.size_in_points(ax)) / values.shape[::-1]
    shown = range(0, len(values), math.ceil(1.3 * _style.FONT_SIZE / height))
    contexts = matrix.index[shown].to_frame().to_numpy(dtype=object)
    labels = [_style.label_text(", ".join(map(str, context))) for context in contexts]
    ax.set_yticks(shown, labels, **plain)
    if width > 2.4 * _style.FONT_SIZE and height > 1.2 * _style.FONT_SIZE:
        for (i, j), value in np.ndenumerate(values):
            color = "white" if value > 0.6 else _style.INK if value >= 0.005 else _style.MUTED
            text = f"{value:.2f}"
            ax.text(j, i, text, ha="center", va="center", color=color, size=_style.FONT_SIZE - 1)
