"""Estimates with their intervals."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sklearn_seq._utils.checks import list_some
from sklearn_seq._utils.unwrap import unwrap_estimator
from sklearn_seq.logit import LogitChain
from sklearn_seq.plotting import _style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMNS = ("term", "label", "estimate", "lower", "upper")
_MAX_ESTIMATES = 400  # These fill the tallest figure, of 40 inches.
_MARKERS = "osD^v"


def plot_coefficients(
    table: Any, *, terms: Sequence[Any] | None = None, ax: Axes | None = None
) -> Axes:
    """Draw estimates with their intervals: a line per term, and a colour per label.

    Parameters
    ----------
    table : DataFrame or fitted estimator
        A frame of estimates, as `coefficients()` or `marginal_effects(X)` return. Of an estimator,
        the `membership_coefficients()` or `hidden_coefficients()` are drawn, without intercepts. Of
        a `LogitChain`, those of its covariates are or, if it has none, those of lag 1.
    terms : list, optional
        The terms to draw. A name also selects its levels and states: "sex" takes "sex = f".
    ax : matplotlib Axes, optional
        By default, a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    See Also
    --------
    sklearn_seq.logit.LogitChain : Gives coefficients and marginal effects.
    plot_forecast : What a model implies for the coming steps.

    Examples
    --------
    >>> from sklearn_seq import LogitChain
    >>> model = LogitChain(order=1).fit(["aaab", "aabb", "abbc", "cbaa", "bcca"] * 20)
    >>> [label.get_text() for label in plot_coefficients(model).get_yticklabels()]
    ['lag 1 = b', 'lag 1 = c']
    """
    _style.require_matplotlib("plot_coefficients")
    source = table
    table = _select(*_as_table(source, terms))
    names = table["term"].astype(str)
    if "position" in table:
        names = table["position"].astype(str) + ": " + names
    line, lines = pd.factorize(names)
    series, labels = pd.factorize(table["label"], use_na_sentinel=False)
    height = len(lines) * (0.18 + 0.08 * len(labels))
    ax = _style.get_axes(ax, (6.5, min(1.0 + height, 40)))
    ax.axvline(0, color=_style.MUTED, linewidth=0.8)
    estimates, bounds = table["estimate"].to_numpy(), table[["lower", "upper"]].to_numpy()
    # An interval without end runs off the axes.
    shown = np.concatenate([[0], estimates, bounds.ravel()])
    low, high = shown[np.isfinite(shown)].min(), shown[np.isfinite(shown)].max()
    margin = 0.05 * (high - low) or 1.0
    bounds = bounds.clip(low - 2 * margin, high + 2 * margin)
    handles = []
    for k, rank in enumerate(_color_ranks(source, list(labels))):
        is_of_label = series == k
        # When the colours run out they repeat, with the next marker.
        color = _style.PALETTE[rank % len(_style.PALETTE)]
        marker = _MARKERS[rank // len(_style.PALETTE) % len(_MARKERS)]
        y = line[is_of_label] + 0.7 * ((k + 0.5) / len(labels) - 0.5)
        ax.hlines(y, *bounds[is_of_label].T, color=color, linewidth=1.2)
        handles += ax.plot(estimates[is_of_label], y, marker, color=color, markersize=4)
    texts = [_style.label_text(name) for name in lines]
    ax.set_yticks(range(len(lines)), texts, fontsize=_style.FONT_SIZE, **_style.PLAIN_TEXT)
    ax.set(xlim=(low - margin, high + margin), ylim=(len(lines) - 0.5, -0.5))
    quantity = table.attrs.get("quantity", "estimate")
    ax.set_xlabel(quantity, fontsize=_style.FONT_SIZE, **_style.PLAIN_TEXT)
    ax.locator_params(axis="x", nbins=5)
    ax.tick_params(labelsize=_style.FONT_SIZE)
    ax.spines[["top", "right"]].set_visible(False)
    _style.add_legend(ax, handles, [_style.label_text(label) for label in labels])
    return ax


def _as_table(source: Any, terms: Any) -> tuple[pd.DataFrame, list[Any] | None]:
    """Return the estimates of a frame or a model, and the terms to draw, or None for all."""
    if terms is not None:
        terms = list(terms) if pd.api.types.is_list_like(terms) else [terms]
    if isinstance(source, pd.DataFrame):
        if "label" not in source and {"from", "to"} <= set(source):  # Rates in continuous time.
            moves = source["from"].astype(str) + " to " + source["to"].astype(str)
            source = source.drop(columns=["from", "to"]).assign(label=moves)
        lacking = [name for name in _COLUMNS if name not in source]
        if lacking:
            raise ValueError(
                f"table has no column {list_some(lacking)}. Pass what coefficients() or "
                "marginal_effects(X) returned."
            )
        return source, terms
    model, _ = unwrap_estimator(source)
    for method in "membership_coefficients", "hidden_coefficients":
        if hasattr(model, method):
            table = getattr(model, method)()
            if method == "membership_coefficients":
                table["label"] = [f"cluster {label}" for label in table["label"]]
            is_effect = table["term"] != "intercept"
            return table[is_effect] if terms is None and is_effect.any() else table, terms
    if not isinstance(model, LogitChain):
        raise TypeError(
            "table must be a frame of estimates, a fitted LogitChain, or an estimator with "
            f"membership_coefficients or hidden_coefficients; got {model!r}."
        )
    table = model.coefficients()
    if terms is None:
        terms = [covariate.name for covariate in model._encoder.all_covariates] or None
    if terms is None and _matches(table, "lag 1").any():
        terms = ["lag 1"]
    return table, terms


def _color_ranks(source: Any, labels: list[Any]) -> list[int]:
    """A model's labels keep the colours of the other plots, though the reference is not drawn."""
    model = None if isinstance(source, pd.DataFrame) else unwrap_estimator(source)[0]
    known = list(model.categories_) if isinstance(model, LogitChain) else []
    order = list(dict.fromkeys([*known, *labels]))
    return [order.index(label) for label in labels]


def _matches(table: pd.DataFrame, name: Any) -> pd.Series:
    text = table["term"].astype(str)
    return (text == str(name)) | text.str.startswith((f"{name} = ", f"{name} | "))


def _select(table: pd.DataFrame, terms: list[Any] | None) -> pd.DataFrame:
    if terms is not None:
        found = [_matches(table, name) for name in terms]
        unknown = [name for name, rows in zip(terms, found, strict=True) if not rows.any()]
        if unknown:
            raise ValueError(
                f"terms names {list_some(unknown)}, but the table has "
                f"{list_some(table['term'].unique())}."
            )
        table = table[np.any(found, axis=0)] if found else table[:0]
    if not 0 < len(table) <= _MAX_ESTIMATES:
        raise ValueError(
            f"A plot shows 1 to {_MAX_ESTIMATES} estimates, but there are {len(table):,}. Choose "
            "some with terms, or pass some rows of the table."
        )
    return table
