"""What a logit chain has to tell about its fit."""

import numpy as np

from sklearn_seq._regression import is_unbounded, warn_of_aliased, warn_of_separation
from sklearn_seq._sequences import SequenceRows, has_no_neighbours, warn_of_no_neighbours
from sklearn_seq._utils.checks import list_some
from sklearn_seq._utils.warn import warn
from sklearn_seq.exceptions import ConvergenceWarning, EstimationWarning
from sklearn_seq.logit._batches import count_gaps
from sklearn_seq.logit._fitting import ChainEstimate
from sklearn_seq.logit._report import Names, name_parameters
from sklearn_seq.logit._start import waves_seen_less
from sklearn_seq.logit._terms import Terms


def warn_of_aliased_columns(terms: Terms, names: Names, consequence: str) -> None:
    if terms.aliased_columns:
        columns = [names.columns[j] for j in terms.aliased_columns]
        warn_of_aliased(columns, consequence, ", at least in one state or position")


def warn_of_unused_levels(terms: Terms, names: Names, rows: SequenceRows) -> None:
    """A level that was declared but never occurred in the fit has no coefficient."""
    if not terms.unused_columns:
        return
    met = np.intersect1d(terms.levels_met(rows, rows.covariates), terms.unused_columns)
    if len(met):
        stand_in = "a typical" if terms.penalized else "the first"
        warn(
            f"No counted step in fit had {list_some(names.columns[j] for j in met)}, so its effect "
            f"is not known. It is taken as that of {stand_in} level. Merge it with a similar one.",
            EstimationWarning,
        )


def warn_of_trouble(found: ChainEstimate, names: Names) -> None:
    """Say which figures of this fit are not what they seem."""
    fit, terms, rows = found.fit, found.fit.terms, found.training.rows
    if not fit.converged:
        warn(
            f"LogitChain did not converge in {fit.n_iter} rounds. Raise max_iter or tol.",
            ConvergenceWarning,
        )
    if terms.sizes.memory and not rows.is_complete and has_no_neighbours([rows]):
        warn_of_no_neighbours("No two observed cells are neighbours")
    if fit.is_thinned:  # Scoring warns if even it has to thin the row with most gaps.
        found.model.log_proba(rows.take(np.array([count_gaps(rows).argmax()])))
    if not terms.penalized:
        _warn_of_plain_fit(found, names)


def _warn_of_plain_fit(found: ChainEstimate, names: Names) -> None:
    """Say what the likelihood does not determine, where no penalty does either."""
    terms, fit = found.fit.terms, found.fit
    is_separating = is_unbounded(fit.prior.ridges[0], fit.variances)
    # The weights that are seen come from a difference, which rounding can leave just above 0.
    unseen = waves_seen_less(terms, found.data, 1e-12 * found.data.by_position[0].max())
    empty = sorted(wave for wave in unseen if wave >= terms.first_counted)
    if empty:
        warn(
            f"No row has a state at position {list_some(map(names.position, empty))}, so "
            "its own coefficients, and those of the next one, are not identified. With "
            "penalty='auto' they follow the other positions.",
            EstimationWarning,
        )
    if not terms.homogeneous:
        for e in empty:  # Having no data is not separation.
            is_separating[terms.equations[e].parameters] = False
    warn_of_aliased_columns(terms, names, "its coefficient is left out")
    separating = name_parameters(terms, names, is_separating)
    if separating:
        warn_of_separation("label", separating, "Use penalty='auto', or fewer terms.")
