"""The warning that gaps in a covariate bias a fit.

A fit draws a missing value of a changing covariate from its margin, whatever the state before. That
is harmless if the two are unrelated, or if the covariate has no effect. But a covariate that lasts
and has an effect is related to the state before, which it helped to bring about.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtri, rel_entr

from sklearn_seq._sequences import Covariate, SequenceRows
from sklearn_seq._utils.ranking import rank_rows
from sklearn_seq._utils.types import Floats, Ints
from sklearn_seq._utils.warn import warn
from sklearn_seq.exceptions import EstimationWarning

# The chance that harmless gaps draw the warning.
_FALSE_ALARMS = 0.001


def warn_of_covariate_gaps(
    rows: SequenceRows, weights: Floats, covariates: Sequence[Covariate]
) -> None:
    """Warn of each covariate whose gaps may shift the estimates by more than a standard error."""
    if rows.covariates.min(initial=0) >= 0:
        return
    rows = rows.until_absorbed()
    steps = np.flatnonzero(rows.steps_since_first(rows.states >= 0) > 0)
    before, after = rows.states[steps - 1], rows.states[steps]
    weights = weights[rows.row_of_cell[steps]]
    for covariate, codes in zip(covariates, rows.covariates[steps].T, strict=False):
        n_gaps = weights[codes < 0].sum()
        whole = (before >= 0) & (after >= 0) & (codes >= 0) & (weights > 0)
        if covariate.is_fixed or not n_gaps or not whole.any():
            continue
        misfit, df = _misfit(before[whole], codes[whole], after[whole], weights[whole])
        # Over all gaps, twice the misfit bounds the squared bias in standard errors. By chance
        # alone, that of the whole transitions is at most chi-squared.
        by_chance = chdtri(max(df, 1), _FALSE_ALARMS) / weights[whole].sum()
        if n_gaps * (2 * misfit - by_chance) > 1:
            warn(
                f"The covariate {covariate.name!r} is missing at {n_gaps / weights.sum():.1%} of "
                "the steps. The fit draws it anew from its margin there, but it is related to the "
                "state before, so the estimates are biased and their intervals may miss. Fill its "
                "gaps first, for instance from the neighbouring steps, or use LogitChain, which "
                "does that.",
                EstimationWarning,
            )


def _misfit(before: Ints, codes: Ints, after: Ints, weights: Floats) -> tuple[float, int]:
    """Return the nats that a step loses if the covariate follows its margin, not the state before.

    That is the divergence between two forecasts of the state `after`: from the transitions as they
    are, and from the same ones reweighted so that the covariate's `codes` are unrelated to the
    state `before`. Its degrees of freedom come with it.
    """
    _, context = rank_rows([before, codes], len(before))
    _, move = rank_rows([before, after], len(before))
    total = weights.sum()
    n_before = np.bincount(before, weights)
    if_unrelated = n_before[before] * np.bincount(codes, weights)[codes] / total
    reweighted = weights * if_unrelated / np.bincount(context, weights)[context]
    # A pair that never occurs has no forecast, so the others share its place.
    reweighted *= n_before[before] / np.bincount(before, reweighted)[before]
    divergence = rel_entr(np.bincount(move, weights), np.bincount(move, reweighted)).sum()
    df = min(context.max(), move.max()) + 1 - np.count_nonzero(n_before)
    return float(divergence / total), int(df)
