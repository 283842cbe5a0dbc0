"""Noticing weights that are not frequencies."""

import numpy as np

from sklearn_seq._core.encoding import Rows, pool_equal_rows
from sklearn_seq._core.types import Floats
from sklearn_seq._core.warn import warn
from sklearn_seq.exceptions import InputWarning


def warn_if_not_frequencies(rows: Rows, weights: Floats) -> None:
    """Warn about weights that look like a survey's: they sum to a population, or to 1."""
    present = np.flatnonzero(weights)
    weights, n_rows = weights[present], len(present)
    mean = weights.mean()
    if n_rows < 10 or 0.1 <= mean < 10:
        return
    if mean >= 10:
        are_counts = (weights == weights.round()).all()
        if are_counts and (mean < 100 or np.quantile(weights, 0.05) < 20):
            return
        if _is_contingency_table(rows.take(present), weights):
            return
    warn(
        f"sample_weight makes these {n_rows:,} rows count as {weights.sum():,.6g} cases, in "
        "smoothing, selection, BIC and standard errors. If the weights are a survey's and not "
        "counts, rescale them to mean 1: sample_weight / sample_weight.mean().",
        InputWarning,
    )


def _is_contingency_table(rows: Rows, weights: Floats) -> bool:
    """Are the rows distinct, although they are so many for their width that cases would repeat?"""
    width = rows.count_known()
    if (rows.count_observed() > width).any() or np.log2(len(rows)) < width.max() - 1:
        return False
    return len(pool_equal_rows(rows, weights)[0]) == len(rows)
