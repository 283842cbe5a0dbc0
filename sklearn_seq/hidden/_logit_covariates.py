"""The covariates of a hidden chain's logits, from encoded rows to the designs of regressions."""

from dataclasses import replace

import numpy as np

from sklearn_seq._regression import (
    CovariateDesign,
    filled_covariates,
    fixed_covariates,
    warn_of_aliased,
    warn_of_missing_covariates,
    warn_of_unseen_level,
)
from sklearn_seq._sequences import SequenceEncoder, SequenceRows
from sklearn_seq._utils.types import Floats
from sklearn_seq._utils.warn import held_warnings
from sklearn_seq.hidden._logits import Designs, StepTables, design_matrix


class LogitCovariates:
    """The logits read all numeric covariates of an encoder, and some of the categorical ones.

    The encoder's first `n_visible` categorical covariates belong to the visible chain, and the
    logits read those of them that are among `hidden`. The later ones are for the logits alone.
    """

    def __init__(self, encoder: SequenceEncoder, hidden: tuple[int, ...], n_visible: int) -> None:
        shared = [j for j in hidden if j < n_visible]
        self._categorical = [*shared, *range(n_visible, len(encoder.covariates))]
        self._n_visible = n_visible
        categorical = tuple(encoder.covariates[j] for j in self._categorical)
        self._encoder = replace(encoder, covariates=categorical)

    def with_regressors(self, rows: SequenceRows) -> SequenceRows:
        """The rows as a lattice and the logits read them.

        `numbers` gets the numbers and then the codes of the categories, with their gaps filled. The
        covariates of the logits alone become constant, so that they add nothing to the lattice.
        """
        covariates = rows.covariates.copy()
        covariates[:, self._n_visible :] = 0
        return replace(rows, covariates=covariates, numbers=filled_covariates(self._select(rows)))

    def warn_of_guesses(self, rows: SequenceRows, n_given: int) -> None:
        """Name the covariates that have gaps from position `n_given` on, or new levels."""
        rows = self._select(rows)
        warn_of_missing_covariates(self._encoder, rows, fixed_covariates(rows), read_from=n_given)
        for covariate, codes in zip(self._encoder.covariates, rows.covariates.T, strict=True):
            is_unseen = np.isin(codes, np.flatnonzero(covariate.margin == 0))
            if is_unseen.any():
                n_unseen = len(np.unique(rows.row_of_cell[is_unseen]))
                warn_of_unseen_level(covariate.name, n_unseen, len(rows))

    def learn_designs(self, steps: StepTables, step_weights: Floats) -> Designs:
        """Return the design for the first state, and that for the moves.

        A covariate on which all rows agree at the first step, such as time, is left out there.
        """
        numeric, categorical = self._encoder.numeric, self._encoder.covariates
        names = [c.name for c in numeric] + [c.name for c in categorical]
        levels = [covariate.alphabet.labels for covariate in categorical]

        def learn(regressors: Floats, weights: Floats) -> CovariateDesign:
            numbers, codes = np.split(regressors, [len(numeric)], axis=1)
            return CovariateDesign.learn(names, levels, numbers, codes.astype(np.int64), weights)

        by_table = np.bincount(steps.table, step_weights)[1:]
        first_weights, later_weights = np.split(by_table, [len(steps.first)])
        if len(later_weights):
            later = learn(steps.later, later_weights)
        else:  # No row is long enough for a move.
            later = learn(steps.first, first_weights)
        with held_warnings():  # What is useless at all steps has just been named.
            first = learn(steps.first, first_weights)
        varying = np.flatnonzero(np.ptp(design_matrix(later, steps.first), axis=0))
        aliased = [later.terms[j] for j in varying if later.terms[j] not in first.terms]
        if aliased:
            warn_of_aliased(
                aliased, "it has no coefficient for the first state", " at the first step"
            )
        return first, later

    def _select(self, rows: SequenceRows) -> SequenceRows:
        return replace(rows, covariates=rows.covariates[:, self._categorical])
