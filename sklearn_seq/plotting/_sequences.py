"""The index plot: a line for each sequence, coloured by its states."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sklearn_seq._data.labels import factorize, sort_labels
from sklearn_seq._data.state_grid import StateGrid, state_grid
from sklearn_seq._utils.checks import check_number
from sklearn_seq._utils.types import Floats, Ints
from sklearn_seq.plotting import _style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PANELS_PER_ROW = 3
_MAX_COLUMNS = 2000  # More positions than this are thinned, as no picture has the pixels.


def plot_sequences(
    X: Any,
    groups: Any = None,
    sort: Any = "start",
    *,
    covariates: Any = None,
    max_sequences: int = 1000,
    axes: Any = None,
) -> list[Axes]:
    """Draw an index plot: a line for each sequence, and a panel for each group.

    Gaps are white. The rarest states share one colour if there are more than 24.

    Parameters
    ----------
    X : array-like, DataFrame or list of sequences
        With several channels or columns in each sequence, the first is drawn.
    groups : array-like of shape (n_sequences,), optional
        A label for each sequence, such as its class in a mixture.
    sort : {"start", "end"}, None or array-like of shape (n_sequences,), default="start"
        From top to bottom: by the states from the first step on, by those from the last
        backwards, in the order of `X`, or by the given values. True is "start" and False None.
    covariates : list of column names, optional
        The columns of a wide frame that are not states.
    max_sequences : int, default=1000
        Of a larger group, an evenly spaced selection is drawn.
    axes : sequence of matplotlib Axes, optional
        One for each panel. By default, a new figure.

    Returns
    -------
    list of Axes
        One for each group.

    See Also
    --------
    plot_state_distribution : The share of each state at each step.
    plot_decoded_states : The same picture for hidden states.

    References
    ----------
    Gabadinho, A., Ritschard, G., Müller, N. S. and Studer, M. (2011). Analyzing and visualizing
    state sequences in R with TraMineR. Journal of Statistical Software, 40(4), 1-37.

    Examples
    --------
    >>> axes = plot_sequences(["aab", "abb", "bbb"], groups=["men", "women", "men"])
    >>> [ax.get_title() for ax in axes]
    ['men', 'women']
    """
    _style.require_matplotlib("plot_sequences")
    from matplotlib.patches import Patch

    check_number("max_sequences", max_sequences, 1, integer=True)
    grid = state_grid(X, covariates)
    order = _order(grid.codes, sort)
    panels = _panels(groups, order)
    colors, legend = _colors(grid)
    axes = _style.get_panels(axes, len(panels), _PANELS_PER_ROW, (3.0, 3.8), margin=5.0)
    for ax, (title, rows) in zip(axes, panels, strict=True):
        shown = _style.evenly_spaced(rows, max_sequences)
        stride = math.ceil(len(grid.positions) / _MAX_COLUMNS)
        ax.imshow(
            colors[grid.codes[shown, ::stride]],
            aspect="auto",
            interpolation="nearest",
            extent=(-0.5, len(grid.positions) - 0.5, len(shown) - 0.5, -0.5),
        )
        _style.set_title(ax, title)
        ax.set_yticks([])
        share = f"{len(shown):,} of " * (len(shown) < len(rows))
        count = f"{share}{len(rows):,} sequence{'s' * (len(rows) > 1)}"
        ax.set_ylabel(count, fontsize=_style.FONT_SIZE)
        _style.label_x_axis(ax, range(len(grid.positions)), list(grid.positions))
    handles = [Patch(facecolor=color, edgecolor=_style.MUTED, linewidth=0.3) for color, _ in legend]
    top_right = axes[min(len(axes), _PANELS_PER_ROW) - 1]
    _style.add_legend(top_right, handles, [label for _, label in legend])
    return axes


def _per_sequence(name: str, values: Any, n_sequences: int) -> pd.Series:
    if np.ndim(values) != 1 or len(values) != n_sequences:
        raise ValueError(
            f"{name} must have one value for each of the {n_sequences} sequences; "
            f"got shape {np.shape(values)}."
        )
    return pd.Series(values).reset_index(drop=True)


def _order(codes: Ints, sort: Any) -> Ints:
    if sort is None or sort is False:
        return np.arange(len(codes))
    if not (sort is True or isinstance(sort, str)):
        return _per_sequence("sort", sort, len(codes)).sort_values(kind="stable").index.to_numpy()
    if sort not in (True, "start", "end"):
        raise ValueError(f"sort must be 'start', 'end', None or a value a sequence; got {sort!r}.")
    keys = codes.astype(np.uint32).T  # Missing cells come last.
    return np.lexsort(keys if sort == "end" else keys[::-1])


def _panels(groups: Any, order: Ints) -> list[tuple[str, Ints]]:
    """The title and the sequences of each panel."""
    if groups is None:
        return [("", order)]
    factors = factorize(_per_sequence("groups", groups, len(order)).values, "groups")
    labels = factors.values if factors.is_categorical else sort_labels(factors.values)
    if len(labels) > _style.MAX_PANELS:
        raise ValueError(
            f"groups has {len(labels):,} labels, but a picture holds {_style.MAX_PANELS} panels "
            "at most; merge or select some."
        )
    titles = {factors.values.index(label): _style.label_text(label) for label in labels}
    panels = [
        (title, order[factors.positions[order] == position])
        for position, title in (titles | {-1: "no group"}).items()
    ]
    return [(title, rows) for title, rows in panels if len(rows)]


def _colors(grid: StateGrid) -> tuple[Floats, list[tuple[Any, str]]]:
    """The colour of each state with white last, and the entries of the legend."""
    from matplotlib.colors import to_rgb

    palette = _style.state_colors()
    counts = np.bincount(grid.codes[grid.codes >= 0], minlength=len(grid.states))
    common = np.sort(np.argsort(-counts, kind="stable")[: len(palette)])
    colors = np.tile(to_rgb(_style.MUTED), (len(counts) + 1, 1))
    colors[common], colors[-1] = palette[: len(common)], 1.0
    legend: list[tuple[Any, str]] = [(colors[i], _style.label_text(grid.states[i])) for i in common]
    n_rare = len(counts) - len(common)
    if n_rare:
        legend.append((_style.MUTED, f"{n_rare} others"))
    if (grid.codes < 0).any():
        legend.append(("white", "(missing)"))
    return colors, legend
