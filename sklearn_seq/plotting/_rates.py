"""The states of a model in continuous time, with the rates between them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from sklearn_seq._utils.types import Floats
from sklearn_seq._utils.unwrap import unwrap_estimator
from sklearn_seq.continuous import ContinuousTimeChain
from sklearn_seq.plotting import _style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# How far the arrows of a move and its reverse bend apart, as a part of their length.
_BEND = 0.16


def plot_rates(model: Any, *, ax: Axes | None = None) -> Axes:
    """Draw each state as a box, and each allowed move as an arrow with its rate.

    The rates are those of `intensity_matrix_`. Higher ones have thicker arrows, and absorbing
    states are grey.

    Parameters
    ----------
    model : ContinuousTimeChain
        Fitted, or a pipeline or search that ends in one.
    ax : matplotlib Axes, optional
        By default, a new figure.

    Returns
    -------
    Axes

    See Also
    --------
    plot_transition_matrices : The probabilities of a model in discrete time.

    Examples
    --------
    >>> from sklearn_seq import ContinuousTimeChain
    >>> model = ContinuousTimeChain.from_parameters([[0, 0.2], [0.5, 0]], labels=["well", "ill"])
    >>> [text.get_text() for text in plot_rates(model).texts]
    ['well', 'ill', '0.2', '0.5']
    """
    _style.require_matplotlib("plot_rates")
    from matplotlib.patches import FancyArrowPatch

    model, _ = unwrap_estimator(model)
    if not isinstance(model, ContinuousTimeChain):
        raise TypeError(f"model must be a fitted ContinuousTimeChain; got {model!r}.")
    matrix = model.intensity_matrix_
    rates = matrix.to_numpy()
    side = min(3.5 + 0.45 * len(matrix), 14)
    ax = _style.get_axes(ax, (1.2 * side, 0.8 * side))
    places = _on_a_circle(len(rates))
    boxes = []
    centred = {"ha": "center", "va": "center", "color": _style.INK, **_style.PLAIN_TEXT}
    for label, (x, y), is_left in zip(matrix.index, places, rates.any(axis=1), strict=True):
        box = {
            "boxstyle": "round,pad=0.7",
            "fc": "#DCEBF5" if is_left else "#E2E2E2",
            "ec": _style.INK,
        }
        text = ax.text(
            x, y, _style.label_text(label), size=_style.FONT_SIZE + 2, bbox=box, **centred
        )
        boxes.append(text.get_bbox_patch())
    for r, s in np.argwhere(rates > 0):
        bend = _BEND if rates[s, r] > 0 else 0.0
        way = places[s] - places[r]
        arrow = FancyArrowPatch(
            places[r],
            places[s],
            arrowstyle="-|>",
            connectionstyle=f"arc3,rad={bend}",
            patchA=boxes[r],
            patchB=boxes[s],
            mutation_scale=16,
            linewidth=0.6 + 2.4 * rates[r, s] / rates.max(),
            color=_style.PALETTE[0],
            zorder=boxes[r].get_zorder() + 3,  # The boxes take their sizes when they are drawn.
        )
        ax.add_patch(arrow)
        # Among an even number of states, arrows across the circle meet at their middles.
        part = 0.5 if len(rates) % 2 or abs(r - s) in (1, len(rates) - 1) else 0.33
        x, y = places[r] + part * way + 2 * part * (1 - part) * bend * np.array([way[1], -way[0]])
        blank = {"fc": "white", "ec": "none", "pad": 1.5}
        ax.text(x, y, f"{rates[r, s]:.3g}", size=_style.FONT_SIZE, bbox=blank, zorder=5, **centred)
    low, high = places.min(axis=0), places.max(axis=0)
    ax.set(xlim=(low[0] - 0.4, high[0] + 0.4), ylim=(low[1] - 0.25, high[1] + 0.25), aspect="equal")
    ax.set_axis_off()
    return ax


def _on_a_circle(n: int) -> Floats:
    """Clockwise from the upper left, with the first two side by side."""
    angles = np.pi / 2 + np.pi / n - 2 * np.pi * np.arange(n) / n
    return np.column_stack([np.cos(angles), np.sin(angles)])
