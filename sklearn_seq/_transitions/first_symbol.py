"""The distribution of the first symbol, where few sequences show it or only survivors enter.

A chain is fitted from each sequence's first observed symbol on, but its scores sum over the steps
before. So the distribution at step 0 must be one that leads to what the late starters first show.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from sklearn_seq._base.late_entry import UnseenRows
from sklearn_seq._optimize import Objective, accelerated_em, gain_tolerance
from sklearn_seq._partitions import PartitionedRows
from sklearn_seq._sequences import (
    POSITION,
    START,
    SYMBOL,
    ContextWindow,
    ForwardPass,
    SequenceRows,
    build_lattice,
    channels_of,
    is_exact,
    number_contexts,
    with_every_symbol,
)
from sklearn_seq._transitions.context_tree import fit_context_tree
from sklearn_seq._transitions.model import SequenceModel
from sklearn_seq._utils.limits import batch_size
from sklearn_seq._utils.ranking import rank_rows
from sklearn_seq._utils.smoothing import FLOOR
from sklearn_seq._utils.types import Floats, Ints
from sklearn_seq._utils.warn import warn
from sklearn_seq.exceptions import ApproximationWarning


class FirstSymbolSettings(NamedTuple):
    """The arguments of an estimator that bear on its first symbol."""

    smoothing: float | str
    late_entry: bool
    tol: float
    max_iter: int


def with_first_symbol(
    model: SequenceModel,
    data: PartitionedRows,
    margins: Sequence[Floats],
    settings: FirstSymbolSettings,
) -> SequenceModel:
    """Return `model`, whose transitions are fitted to `data`, with its first symbol put right.

    The rows have one channel. They may have more covariates than the model, which reads the first.
    """
    n_covariates = len(model.window.levels)

    def as_read(rows: SequenceRows) -> SequenceRows:
        return replace(channels_of(rows)[0], covariates=rows.covariates[:, :n_covariates])

    if model.window.n_given and data.has_late_starters:
        rows, weights = data.beginnings(1)
        model = _through_gaps(model, as_read(rows), weights, margins[:n_covariates], settings)
    if settings.late_entry and model.window.absorbing:
        rows, weights = data.sample  # Under late entry the rows are never cut into blocks.
        model = _starting_alive(model, as_read(rows), weights)
    return model


def _through_gaps(
    model: SequenceModel,
    rows: SequenceRows,
    weights: Floats,
    margins: Sequence[Floats],
    settings: FirstSymbolSettings,
) -> SequenceModel:
    """Return `model`, with its first symbol estimated from `rows` that end at their entry.

    If at least half of the sequences show that symbol, the estimate from those alone has at most
    twice the variance, and is kept. Where the leading gaps of all would be costly to sum over, the
    latest entrants are left out. They tell the least, since a chain forgets its start.
    """
    window = model.window
    smoothing, late_entry, tol, max_iter = settings
    is_seen = rows.follow_up().is_seen_unabsorbed if late_entry else rows.entries() < rows.lengths
    rows, weights = rows.take(np.flatnonzero(is_seen)), weights[is_seen]
    if 2 * weights[rows.lengths == 1].sum() >= weights.sum():
        return model
    kept = _earliest_entrants(rows, window, margins)
    if rows.lengths[kept].max(initial=0) <= 1:
        warn(
            "Most sequences start late, and this model has too many contexts to sum over their "
            "leading gaps. So its distribution of the first symbol rests on the few that show it, "
            "or is a guess, which affects scores and samples but not the transitions. Drop the "
            "leading missing cells, or lower the order.",
            ApproximationWarning,
        )
        return model
    mass = float(window.n_symbols if isinstance(smoothing, str) else smoothing)
    posterior = _FirstSymbol(model, rows.take(kept), weights[kept], margins, mass, late_entry)
    start = posterior.normalize(posterior.base)
    theta = accelerated_em(posterior, start, gain_tolerance(tol, posterior.total), max_iter).theta
    counts = theta * posterior.likelihood(theta)[1]
    return _with_first_table(model, posterior.events, counts, mass, posterior.base)


def _starting_alive(model: SequenceModel, rows: SequenceRows, weights: Floats) -> SequenceModel:
    """Return `model`, conditioned on a first symbol that is not absorbing.

    Under late entry the data hold nobody who is absorbed at step 0, and scores divide that chance
    out. But smoothing gives it some, and a chain of order 0 gives it the risk of any other step, so
    that samples and forecasts would start dead. The table of step 0 has a row for each combination
    of covariates in `rows`, and any other combination gets the mean of those that begin like it.

    Absorbing labels keep a vanishing probability and not 0. A row that starts with one then has a
    finite likelihood to be divided out, and scores 0 like any other that is absorbed at its entry.
    """
    window = model.window
    covariates = np.maximum(rows.covariates, 0)  # Any level will do in place of a missing one.
    member, combination = rank_rows(covariates.T, len(covariates))
    contexts = np.full((len(member), window.first_covariate + len(window.levels)), START, np.int32)
    contexts[:, POSITION] = 0
    contexts[:, window.first_covariate :] = covariates[member]
    events = with_every_symbol(contexts, window.n_symbols)
    proba = model.proba(events)
    is_alive = ~np.isin(events[:, SYMBOL], window.absorbing)
    frequency = np.bincount(combination, weights[rows.row_of_cell])
    counts = np.where(is_alive, proba, FLOOR) * np.repeat(frequency, window.n_symbols)
    return _with_first_table(model, events, counts, 0.0, proba)


def _with_first_table(
    model: SequenceModel, events: Ints, counts: Floats, mass: float, base: Floats
) -> SequenceModel:
    """Give `model` a table for step 0, in which the `counts` borrow this `mass` from `base`."""
    columns = (POSITION, *model.window.covariate_columns)
    first, _ = fit_context_tree(events, counts, model.window, columns, mass, base)
    return replace(model, first=first)


def _earliest_entrants(
    until_entry: SequenceRows, window: ContextWindow, margins: Sequence[Floats]
) -> Ints:
    """Choose the rows up to the latest entry at which their lattice is exact and fits a batch."""
    lengths = until_entry.lengths
    for longest in np.unique(lengths)[::-1].tolist():
        kept = np.flatnonzero(lengths <= longest)
        n_edges = int(lengths[kept].sum()) * window.n_symbols ** min(window.memory + 1, longest)
        if n_edges <= batch_size(8) and is_exact(until_entry.take(kept), window, margins):
            return kept
    return np.empty(0, dtype=np.int64)


class _FirstSymbol(Objective):
    """The posterior of the probabilities θ of the `events` at step 0, given the rest of the model.

    A Dirichlet prior of this `mass` keeps θ near `base`, its values in the model, where the data
    cannot tell, as after a chain has forgotten its start. Under late entry the likelihood is
    conditional on entry, so the lattice also holds the rows of those who were absorbed unseen.
    """

    def __init__(
        self,
        model: SequenceModel,
        rows: SequenceRows,
        weights: Floats,
        margins: Sequence[Floats],
        mass: float,
        late_entry: bool,
    ) -> None:
        self._weights = weights
        self._unseen = None
        if late_entry and rows.absorbing:
            self._unseen = UnseenRows.of(rows, len(rows.absorbing))
            rows = SequenceRows.concatenate([rows, cast(SequenceRows, self._unseen.rows)])
        self._lattice = lattice = build_lattice(rows, model.window, margins)
        self._proba = np.maximum(model.proba(lattice.events), FLOOR)

        # θ lists the events of step 0 by their context, as an `Objective` requires.
        first = np.flatnonzero(lattice.events[:, POSITION] == 0)
        context = number_contexts(lattice.events[first])
        self._first = first[np.argsort(context, kind="stable")]
        self.events = lattice.events[self._first]
        self.base = self._proba[self._first]
        self._prior = mass * self.base
        super().__init__(np.sort(context), float(weights.sum()), len(lattice.event))

    def evaluate(self, theta: Floats) -> tuple[float, Floats]:
        value, slopes = self.likelihood(theta)
        return value + float(self._prior @ np.log(theta)), slopes + self._prior / theta

    def likelihood(self, theta: Floats) -> tuple[float, Floats]:
        """Return the log-likelihood, and the expected counts divided by `theta`."""
        proba = self._proba.copy()
        proba[self._first] = theta
        forward = ForwardPass.run(self._lattice, proba)
        weights = self._weights
        scores, unseen_scores = np.split(forward.log_proba(), [len(weights)])
        if self._unseen is not None:
            scores = scores - np.log(self._unseen.survival(unseen_scores))
            weights = np.concatenate([weights, self._unseen.expected(unseen_scores, weights)])
        return float(self._weights @ scores), forward.slopes(weights)[self._first]
