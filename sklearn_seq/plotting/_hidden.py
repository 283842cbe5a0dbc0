"""The hidden states along sequences."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from sklearn_seq._data.labels import MISSING, UNKNOWN
from sklearn_seq._utils.checks import check_flag, check_number
from sklearn_seq._utils.types import Floats, Ints
from sklearn_seq._utils.unwrap import unwrap_estimator
from sklearn_seq.hidden import DoubleChainMarkovModel
from sklearn_seq.plotting import _style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_decoded_states(
    model: Any, X: Any, *, max_sequences: int = 500, sort: bool = True, ax: Axes | None = None
) -> Axes:
    """Draw each sequence as a band, coloured by its most probable hidden path.

    The observed labels of a single channel are written on the bands if there is room.

    Parameters
    ----------
    model : DoubleChainMarkovModel
        Fitted, or a pipeline or search that ends in one.
    X : sequences, in any form that the model takes
        Cut one long sequence into rows with `io.split_sequence` to see its detail.
    max_sequences : int, default=500
        Of more sequences than this, an evenly spaced selection is drawn.
    sort : bool, default=True
        Put equal and similar paths next to each other, instead of keeping the order of `X`.
    ax : matplotlib Axes, optional
        By default, a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    See Also
    --------
    plot_sequences : The observed states.
    plot_transition_matrices : How the hidden states move, and what each shows.

    Examples
    --------
    >>> from sklearn_seq import DoubleChainMarkovModel
    >>> X = ["aaaabbb", "aabbb"] * 5
    >>> model = DoubleChainMarkovModel(order=0, n_init=4, random_state=0).fit(X)
    >>> [text.get_text() for text in plot_decoded_states(model, X).get_legend().get_texts()]
    ['state 0', 'state 1']
    """
    _style.require_matplotlib("plot_decoded_states")
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    check_number("max_sequences", max_sequences, 1, integer=True)
    check_flag("sort", sort)
    model, X = unwrap_estimator(model, X)
    if not isinstance(model, DoubleChainMarkovModel):
        raise TypeError(f"model must be a fitted DoubleChainMarkovModel; got {model!r}.")
    colors = _colors(len(model.state_shares_))
    paths = model.decode(X)
    order = np.arange(len(paths))
    if sort:
        order = np.array(sorted(order, key=lambda i: paths[i].tolist()))
    order = _style.evenly_spaced(order, max_sequences)
    grid = np.full((len(order), max(1, *(len(paths[i]) for i in order))), -1, dtype=np.int8)
    for line, i in zip(grid, order, strict=True):
        line[: len(paths[i])] = paths[i]

    ax = _style.get_axes(ax, (9.0, min(1.3 + 0.25 * len(grid), 6.0)))
    ax.imshow(
        np.ma.masked_less(grid, 0),
        cmap=ListedColormap(colors),
        vmin=-0.5,
        vmax=len(colors) - 0.5,
        aspect="auto",
        interpolation="nearest",
    )
    steps = None
    if hasattr(X, "columns"):  # Only the encoder knows which columns are steps, and not covariates.
        data = model._encoder.read(X)[0]
        steps = [data.table.names[j] for j in data.state_columns]
    _label_axes(ax, steps, order, grid.shape[1], len(paths))
    _write_symbols(ax, model, X, order, grid, colors)
    names = [f"state {state}" for state in range(len(colors))]
    _style.add_legend(ax, [Patch(facecolor=tuple(color)) for color in colors], names)
    return ax


def _colors(n_states: int) -> Floats:
    colors = _style.state_colors()
    if n_states > len(colors):
        raise ValueError(
            f"The model has {n_states} states, but colours tell only {len(colors)} apart; "
            "draw the result of decode(X) yourself."
        )
    return colors[:n_states]


def _label_axes(
    ax: Axes, steps: list[Any] | None, order: Ints, width: int, n_sequences: int
) -> None:
    from matplotlib.ticker import MaxNLocator

    if steps is not None:
        _style.label_x_axis(ax, range(width), steps[:width])
    else:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        ax.set_xlabel("position", fontsize=_style.FONT_SIZE)
    has_room = _style.size_in_points(ax)[1] / len(order) > 1.2 * _style.FONT_SIZE
    named = order if has_room else order[:0]
    ax.set_yticks(range(len(named)), list(map(str, named)))
    share = f"{len(order):,} of " * (len(order) < n_sequences)
    title = "sequence" if has_room and not share else f"{share}{n_sequences:,} sequences"
    ax.set_ylabel(title, fontsize=_style.FONT_SIZE)
    ax.tick_params(labelsize=_style.FONT_SIZE)


def _write_symbols(
    ax: Axes, model: DoubleChainMarkovModel, X: Any, order: Ints, grid: Ints, colors: Floats
) -> None:
    """Write the observed labels on the bands, as the model read them, if there is room."""
    labels = model.categories_
    if isinstance(labels, dict):  # There are several channels.
        return
    texts = dict(enumerate(map(_style.label_text, labels))) | {MISSING: "", UNKNOWN: "?"}
    width, height = np.array(_style.size_in_points(ax)) / grid.shape[::-1]
    size = _style.FONT_SIZE - 1
    if height < 1.2 * size or width < 0.7 * size * (max(map(len, texts.values())) + 0.5):
        return
    rows = model._encode(X).take(order).trimmed()
    inks = np.where(colors @ [0.3, 0.59, 0.11] < 0.55, "white", "black")
    codes = getattr(rows, "codes", rows.states).ravel()
    for line, position, code in zip(rows.row_of_cell, rows.positions, codes, strict=True):
        style = {"color": inks[grid[line, position]], "size": size, **_style.PLAIN_TEXT}
        ax.text(position, line, texts[code], ha="center", va="center", **style)
    for line in range(1, len(grid)):
        ax.axhline(line - 0.5, color="white", linewidth=1)
