"""Simultaneous confidence intervals for the probabilities of a multinomial distribution."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from sklearn_seq._transitions import Labeller, LagMixture
from sklearn_seq._utils.checks import check_choice
from sklearn_seq._utils.intervals import check_level
from sklearn_seq._utils.types import Array, Floats


def interval_table(
    proba: pd.DataFrame, totals: Floats, level: float, method: str, certain: Array | bool = False
) -> pd.DataFrame:
    """Return a line with the interval of each cell of `proba`.

    Each row of `proba` rests on its `totals` of observations, unless it is `certain` by design.
    """
    check_choice("method", method, ["bailey", "thompson"])
    check_level(level)
    estimate = proba.to_numpy()
    n = np.broadcast_to(totals[:, None], proba.shape)
    is_certain = np.reshape(certain, (-1, 1))
    columns = {"n": n, "estimate": estimate}
    if method == "bailey":
        bounds = bailey(estimate, n, 1 - level)
        columns["lower"], columns["upper"] = np.where(is_certain, estimate, bounds)
    else:
        half_width = np.where(is_certain, 0.0, thompson(n, 1 - level))
        columns["lower"] = np.maximum(estimate - half_width, 0)
        columns["upper"] = np.minimum(estimate + half_width, 1)
        columns["half_width"] = half_width
    rows = proba.index.repeat(proba.shape[1])
    levels = [rows.get_level_values(j) for j in range(rows.nlevels)]
    outcomes = proba.columns.take(np.tile(np.arange(proba.shape[1]), len(proba))).rename("next")
    index = pd.MultiIndex.from_arrays([*levels, outcomes])
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index=index)


def mixture_intervals(
    labeller: Labeller, mixture: LagMixture, level: float, method: str
) -> pd.DataFrame:
    """Treat the weights of an MTD, and each row of its matrices, as a multinomial."""
    weights = labeller.weights(mixture, 0).rename("").to_frame().T
    parts = {"weights": interval_table(weights, mixture.totals.sum(axis=1), level, method)}
    for term, (name, matrix) in labeller.matrices(mixture, 0).items():
        totals = mixture.totals[0, mixture.rows_of(term)]
        certain = labeller.is_absorbed(matrix.index)
        parts[name] = interval_table(matrix, totals, level, method, certain)
    return pd.concat(parts, names=["parameter", "given", "outcome"])


def bailey(proba: Floats, n: Floats, alpha: float) -> tuple[Floats, Floats]:
    """Return Bailey's (1980) bounds, from a square-root transform with a continuity correction."""
    with np.errstate(divide="ignore", invalid="ignore"):
        c = ndtri(alpha / (2 * proba.shape[1])) ** 2 / (4 * n)
        low, high = (np.clip((n * proba + shift) / (n + 1 / 8), 0, 1) for shift in (-1 / 8, 7 / 8))
        lower = np.maximum(np.sqrt(low) - np.sqrt(c * (c + 1 - low)), 0) ** 2 / (c + 1) ** 2
        upper = (np.sqrt(high) + np.sqrt(c * (c + 1 - high))) ** 2 / (c + 1) ** 2
    return np.where(n > 0, lower, 0.0), np.where((n > 0) & (high < 1), upper, 1.0)


def thompson(n: Floats, alpha: float) -> Floats:
    """Return Thompson's (1987) half-width. The worst case is m equal probabilities, for some m."""
    m = np.arange(2, 100)
    worst = (ndtri(alpha / (2 * m)) ** 2 * (m - 1) / m**2).max().round(5)  # as he tabulates it
    with np.errstate(divide="ignore"):
        return np.sqrt(worst / n)
