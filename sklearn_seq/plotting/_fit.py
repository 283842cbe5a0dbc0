"""The data's figures beside the range of a model's simulations."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sklearn_seq._utils.checks import list_some
from sklearn_seq.plotting import _style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMNS = ["observed", "lower", "upper"]
_PANELS_PER_ROW = 4
_DEFAULT_PANELS = 12  # Three rows of panels fit on a page.
_BAND, _MISS = "#BFDCEC", _style.PALETTE[5]


def plot_fit(table: Any, *, statistics: Any = None, axes: Any = None) -> list[Axes]:
    """Draw the result of `check_fit`: the data as points, and the simulations as bands.

    A point outside its band is an orange cross.

    Parameters
    ----------
    table : DataFrame
        What `inspection.check_fit` returned.
    statistics : list of str, optional
        The statistics to draw, a panel each. By default all of them or, of more than 12, those with
        the most figures outside their bands.
    axes : sequence of matplotlib Axes, optional
        One for each panel. By default, a new figure.

    Returns
    -------
    list of Axes

    See Also
    --------
    sklearn_seq.inspection.check_fit : Makes the table, and says what each statistic is.

    Examples
    --------
    >>> from sklearn_seq import MarkovChain
    >>> from sklearn_seq.inspection import check_fit
    >>> X = ["aaaa", "abba", "bbab"] * 20
    >>> table = check_fit(MarkovChain().fit(X), X, 20, random_state=0)
    >>> [ax.get_title() for ax in plot_fit(table, statistics=["changes", "never moves"])]
    ['changes', 'never moves']
    """
    _style.require_matplotlib("plot_fit")
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    is_frame = isinstance(table, pd.DataFrame) and table.index.nlevels == 2
    if not (is_frame and len(table) and set(_COLUMNS) <= set(table.columns)):
        raise TypeError(
            "table must be the result of inspection.check_fit(model, X); got "
            f"{type(table).__name__} without its index and columns."
        )
    is_outside = (table["observed"] < table["lower"]) | (table["observed"] > table["upper"])
    names = _choose(is_outside.groupby(level=0, sort=False).mean(), statistics)
    longest = max(len(_style.label_text(item)) for item in table.index.get_level_values(1))
    size = 2.5, 1.9 + 0.04 * longest
    axes = _style.get_panels(axes, len(names), _PANELS_PER_ROW, size, margin=1.6)
    for ax, name in zip(axes, names, strict=True):
        in_panel = table.index.get_level_values(0) == name
        _draw(ax, name, table[in_panel], is_outside[in_panel].to_numpy())
    handles = [
        Line2D([], [], color=_style.INK, marker="o", markersize=3, linestyle=""),
        Line2D([], [], color=_MISS, marker="x", markersize=5, linestyle=""),
        Patch(facecolor=_BAND),
    ]
    top_right = axes[min(len(axes), _PANELS_PER_ROW) - 1]
    _style.add_legend(top_right, handles, ["data", "data, outside", "95% of simulations"])
    return axes


def _choose(shares_outside: pd.Series, statistics: Any) -> list[str]:
    known = shares_outside.index.tolist()
    if statistics is None:
        worst = shares_outside.nlargest(_DEFAULT_PANELS).index
        return [name for name in known if name in worst]
    names = [statistics] if isinstance(statistics, str) else list(statistics)
    if not names or any(name not in known for name in names):
        raise ValueError(f"statistics must hold some of {list_some(known, 12)}; got {names!r}.")
    return names


def _draw(ax: Axes, name: str, table: pd.DataFrame, is_outside: Any) -> None:
    from matplotlib.collections import PolyCollection

    observed, lower, upper = table[_COLUMNS].to_numpy().T
    x = np.arange(len(table))
    is_crowded = len(table) > 20
    half = 0.5 if is_crowded else 0.35
    corners = [(x - half, lower), (x + half, lower), (x + half, upper), (x - half, upper)]
    ax.add_collection(PolyCollection(list(np.transpose(corners, (2, 0, 1))), color=_BAND, lw=0.5))
    size = 1.5 if is_crowded else 3.5
    ax.plot(x[~is_outside], observed[~is_outside], "o", color=_style.INK, markersize=size)
    ax.plot(x[is_outside], observed[is_outside], "x", color=_MISS, markersize=size + 2)
    _style.set_title(ax, _style.label_text(name))
    _style.label_x_axis(ax, x.tolist(), table.index.get_level_values(1).tolist())
    ax.tick_params(labelsize=_style.FONT_SIZE)
    ax.spines[["top", "right"]].set_visible(False)
