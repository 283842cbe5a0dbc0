"""The sums of a multinomial logit over a sparse design: its probabilities and its gradient.

`coef` has a row per feature and a column for each outcome but the first, and holds the log-odds
against that one. `counts` and `proba` have a row per row of the design and a column per outcome.
Indices are cast to unsigned types, which spares numba a test for negative ones.
"""

import math
from typing import NamedTuple

import numpy as np

from sklearn_seq._utils.jit import kernel, subroutine
from sklearn_seq._utils.types import Floats, Ints

# No outcome gets lower log-odds than this against the most probable one, so none underflows to 0.
_LEAST_LOG_ODDS = -400.0
_LEAST_PROBABILITY = math.exp(_LEAST_LOG_ODDS)


class SparseDesign(NamedTuple):
    """Row i has the features `ids[first[i]:first[i + 1]]`, with their `values`.

    It chooses among the first `n_outcomes[i]` outcomes. A row without outcomes is skipped.
    """

    first: Ints
    ids: Ints
    values: Floats
    n_outcomes: Ints


@subroutine
def softmax(
    coef: Floats, ids: Ints, values: Floats, first: int, last: int, n_outcomes: int, proba: Floats
) -> None:
    """Write into `proba` the distribution of the outcomes, given the features `first` to `last`."""
    top = proba[0] = 0.0
    for k in range(n_outcomes - 1):
        odds = 0.0
        for i in range(first, last):
            odds += values[np.uint64(i)] * coef[np.uint32(ids[np.uint64(i)]), k]
        proba[k + 1] = odds
        top = max(top, odds)
    total = 0.0
    for k in range(n_outcomes):
        proba[k] = 1.0 if proba[k] == top else math.exp(max(proba[k] - top, _LEAST_LOG_ODDS))
        total += proba[k]
    for k in range(n_outcomes):
        proba[k] /= total


@kernel
def probabilities(design: SparseDesign, coef: Floats) -> Floats:
    first, ids, values, n_outcomes = design
    proba = np.zeros((len(n_outcomes), coef.shape[1] + 1))
    for i in range(len(proba)):
        if n_outcomes[i]:
            softmax(coef, ids, values, first[i], first[i + 1], n_outcomes[i], proba[i])
    return proba


@kernel
def add_gradient(
    design: SparseDesign, coef: Floats, proba: Floats, counts: Floats, gradient: Floats
) -> tuple[float, float]:
    """Add the derivatives of the log-likelihood by the coefficients.

    Returns its two parts: Σ counts · log proba, and what the floor under `proba` hides. Without
    the second, an extreme covariate would cost no more however badly it was fitted.
    """
    first, ids, values, n_outcomes = design
    value = below_floor = 0.0
    for i in range(len(proba)):
        if not n_outcomes[i]:
            continue
        total = 0.0
        for k in range(n_outcomes[i]):
            if counts[i, k]:
                total += counts[i, k]
                value += counts[i, k] * np.log(proba[i, k])
                if proba[i, k] <= _LEAST_PROBABILITY:
                    log_odds = _log_odds_against_best(design, coef, i, k)
                    below_floor += counts[i, k] * min(log_odds - _LEAST_LOG_ODDS, 0.0)
        for k in range(n_outcomes[i] - 1):
            residual = counts[i, k + 1] - total * proba[i, k + 1]
            for j in range(first[i], first[i + 1]):
                gradient[np.uint32(ids[np.uint64(j)]), k] += values[np.uint64(j)] * residual
    return value, below_floor


@kernel
def _log_odds_against_best(design: SparseDesign, coef: Floats, row: int, outcome: int) -> float:
    odds = np.zeros(design.n_outcomes[row])
    for k in range(1, len(odds)):
        for j in range(design.first[row], design.first[row + 1]):
            odds[k] += design.values[j] * coef[design.ids[j], k - 1]
    return odds[outcome] - odds.max()
