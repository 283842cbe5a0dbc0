"""The two kinds of weights: counts of equal cases, and a survey's weights of single cases."""

import math
from typing import Any

import numpy as np

from sklearn_seq._data.encoding import Rows
from sklearn_seq._utils.checks import are_whole, check_choice, check_weights
from sklearn_seq._utils.types import Floats
from sklearn_seq._utils.warn import warn
from sklearn_seq.exceptions import InputWarning

# The first bytes of long rows already show that there are very many possible ones.
_MOST_BYTES = 256


def as_declared(sample_weight: Any, weight_type: str | None) -> Any:
    """Check `weight_type`, and rescale a survey's positive weights to mean 1."""
    check_choice("weight_type", weight_type, ["count", "survey", None])
    if sample_weight is None or weight_type != "survey":
        return sample_weight
    weights = check_weights(sample_weight, np.size(sample_weight))
    weights /= weights[weights > 0].mean()
    return weights if np.ndim(sample_weight) else 1.0


def are_counts(weights: Floats, weight_type: str | None) -> bool:
    """Whether a row stands for as many cases as it weighs. Otherwise it is one case."""
    return are_whole(weights) if weight_type is None else weight_type == "count"


def warn_if_not_frequencies(rows: Rows, weights: Floats) -> None:
    """Warn about weights that look like a survey's: they sum to a population, or to 1."""
    present = np.flatnonzero(weights)
    weights = weights[present]
    mean = weights.mean()
    if len(present) < 10 or 0.1 <= mean < 10:
        return
    if mean >= 10:
        # Counts may be large too, but then some rows are rare, or all rows are distinct cells.
        has_small_counts = are_whole(weights) and (mean < 100 or np.quantile(weights, 0.05) < 20)
        if has_small_counts or _is_contingency_table(rows.take(present)):
            return
    warn(
        f"sample_weight makes these {len(present):,} rows count as {weights.sum():,.6g} cases, "
        "in smoothing, selection, BIC and standard errors. If the weights are a survey's, pass "
        "weight_type='survey', which will rescale them to mean 1. If they are counts, pass "
        "weight_type='count'.",
        InputWarning,
    )


def _is_contingency_table(rows: Rows) -> bool:
    """Are the rows distinct, although so many cases would repeat?

    Among K possible rows, cases start to repeat at about √K. The bytes of the rows tell K roughly.
    """
    keys = rows.fingerprints()
    if len(set(keys)) < len(keys):
        return False
    width = min(max(map(len, keys)), _MOST_BYTES)
    cells = np.array(keys, dtype=f"S{width}").view(np.uint8).reshape(len(keys), width)
    distinct_columns = {column.tobytes() for column in cells.T}
    log_k = sum(math.log(len(set(column))) for column in distinct_columns)
    return log_k <= 2 * math.log(len(keys))
