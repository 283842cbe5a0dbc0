"""Encoded rows as batches, each with its lattice and its contexts, and small enough to hold."""

from dataclasses import dataclass, replace

import numpy as np

from sklearn_seq._sequences import ForwardPass, Lattice, SequenceRows
from sklearn_seq._utils.limits import batch_size, budgets, check_memory
from sklearn_seq._utils.types import Floats, Ints
from sklearn_seq.logit._contexts import Choices, Contexts, find_contexts
from sklearn_seq.logit._histories import follow_histories, single_paths
from sklearn_seq.logit._terms import Terms

# A row's width is the most histories that it follows at once. The widths below hold for a budget of
# `_USUAL_WORK` steps, and grow in step with the budget.
_USUAL_WORK = 6e10
# A score may follow so many histories over all cells of its row, and a fit over all rows with gaps.
_HISTORIES_PER_SCORE, _HISTORIES_PER_FIT = 8192, 250_000
_LEAST_WIDTH = 64
# Histories of a short memory share their contexts, and cost so many times less.
_SHORT_MEMORY_GAIN = 16


@dataclass(frozen=True, eq=False)
class Batch:
    """Some rows, laid out for a pass. `is_thinned` says that some histories were dropped."""

    lattice: Lattice
    contexts: Contexts
    choices: Choices
    is_thinned: bool

    def forward(self, coef: Floats) -> tuple[Floats, ForwardPass]:
        """The distribution of each context, and the forward pass that those give."""
        proba = self.contexts.proba(coef)
        edge_proba = proba[self.choices.context, self.choices.outcome]
        return proba, ForwardPass.run(self.lattice, edge_proba)

    def tally(self, per_edge: Floats, n_outcomes: int) -> Floats:
        """Sum a value per edge by context and outcome."""
        size = len(self.contexts.equation) * n_outcomes
        place = self.choices.context * np.int64(n_outcomes) + self.choices.outcome
        return np.bincount(place, per_edge, size).astype(float, copy=False).reshape(-1, n_outcomes)


def make_batch(terms: Terms, coef: Floats, rows: SequenceRows, widths: Ints) -> Batch:
    """Lay out the `rows`. Where they exceed their `widths`, `coef` decides which histories stay."""
    covariates = terms.covariate_values(rows)
    if has_gaps(rows):
        most = int(_most_edges(terms, rows, widths + 1).sum())
        remedy = "Cut long sequences at their gaps, or use missing='category'."
        check_memory(32 * most, "Following the histories through the gaps", remedy)
        lattice, is_thinned = follow_histories(
            terms.feature_map, coef, rows, covariates, widths, most
        )
    else:
        lattice, is_thinned = single_paths(rows), False
    return Batch(lattice, *find_contexts(terms.feature_map, lattice, covariates), is_thinned)


def make_training_batch(terms: Terms, coef: Floats, rows: SequenceRows, widths: Ints) -> Batch:
    """The batch for a fit, in which those who enter late had to survive until then.

    Counting the steps up to their entry would make absorption look rarer than it is. Those steps
    keep the probabilities that `coef` gives them, as mere weights of the pasts that a row may have.
    They add nothing to the gradient or the information, so they cannot narrow an interval.
    """
    batch = make_batch(terms, coef, rows, widths)
    if not has_late_survivors(terms, rows):
        return batch
    entry, lattice = rows.entries()[rows.row_of_cell], batch.lattice
    is_early = ((entry > 0) & (rows.positions <= entry))[lattice.step_of_edge]
    context, outcome, state = batch.choices
    proba = batch.contexts.proba(coef)[context, outcome]
    return replace(
        batch,
        lattice=replace(lattice, prior=lattice.prior * np.where(is_early, proba, 1.0)),
        choices=Choices(context * ~is_early, outcome * ~is_early, state),
    )


def split_rows(terms: Terms, rows: SequenceRows, widths: Ints) -> list[Ints]:
    """The indices of the rows of each batch. Complete rows are kept apart from the others."""
    costs = _most_edges(terms, rows, widths) * terms.sizes.most_features
    # Room for a feature takes 12 bytes, but equal contexts share theirs, and most stays untouched.
    room = batch_size(4)
    has_gap, parts = count_gaps(rows) > 0, []
    for index in np.flatnonzero(~has_gap), np.flatnonzero(has_gap):
        total = int(costs[index].sum())
        n_batches = total // room + 1  # Batches of equal size share out best among threads.
        batch_of_row = np.cumsum(costs[index]) // (total // n_batches + 1)
        parts += np.split(index, np.flatnonzero(np.diff(batch_of_row)) + 1)
    return [part for part in parts if len(part)]


def scoring_widths(terms: Terms, rows: SequenceRows, for_cells: bool = False) -> Ints:
    """The width of each row for an answer about it, which depends on no other row.

    Thinning leaves the early cells of a long row few histories. A score bears that, but the
    distributions of those cells would show it, so they get eight times as many.
    """
    widths = np.maximum(_HISTORIES_PER_SCORE // np.maximum(rows.lengths, 1), _LEAST_WIDTH)
    if for_cells:
        widths *= 8
    if not terms.has_long_memory:
        widths = np.maximum(widths, _SHORT_MEMORY_GAIN * _LEAST_WIDTH)
    return _under_budget(widths, most_histories(terms, rows))


def fitting_widths(terms: Terms, rows: SequenceRows) -> Ints:
    """The width of each row in a fit, which passes over all rows many times and affords less."""
    n_gaps, needed = count_gaps(rows), most_histories(terms, rows)
    lengths = rows.lengths * (n_gaps > 0)
    allowance, least = _SHORT_MEMORY_GAIN * _HISTORIES_PER_FIT, _LEAST_WIDTH
    if terms.has_long_memory:
        # The more cells are missing, the more histories wait for an observation to tell them apart.
        share = n_gaps.sum() / max(lengths.sum(), 1)
        allowance, least = _HISTORIES_PER_FIT, 4 if share <= 0.1 else 8 if share <= 0.3 else 16
    width = _HISTORIES_PER_SCORE // 2  # That is the width of the shortest score with a gap.
    while width > least and np.minimum(needed, width) @ lengths > allowance:
        width //= 2
    return _under_budget(width, needed)


def has_gaps(rows: SequenceRows) -> bool:
    """Whether any state is missing or unknown."""
    return bool(rows.states.min(initial=0) < 0)


def has_late_survivors(terms: Terms, rows: SequenceRows) -> bool:
    """Whether some row is first seen after a time in which it could have been absorbed."""
    return bool(terms.absorbing.any() and rows.entries().any())


def count_gaps(rows: SequenceRows) -> Ints:
    """Per row, the number of states that are missing or unknown."""
    row = np.searchsorted(rows.starts, np.flatnonzero(rows.states < 0), "right") - 1
    return np.bincount(row, minlength=len(rows))


def most_histories(terms: Terms, rows: SequenceRows) -> Floats:
    """Per row, a bound on the number of distinct histories at any cell."""
    n_open = count_gaps(rows)
    if not terms.has_spells:
        n_open = np.minimum(n_open, terms.sizes.memory)
    return np.minimum(float(terms.coef_shape[1] + 1) ** np.minimum(n_open, 30), 2.0**30)


def _under_budget(widths: Ints | int, needed: Floats) -> Ints:
    return np.clip(widths * budgets().work / _USUAL_WORK, 1, needed).astype(np.int64)


def _most_edges(terms: Terms, rows: SequenceRows, widths: Ints) -> Ints:
    n_histories = np.minimum(most_histories(terms, rows), widths).astype(np.int64)
    return n_histories * (rows.lengths + count_gaps(rows) * terms.coef_shape[1])
