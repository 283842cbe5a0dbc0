"""A fitted logit chain, which scores, fills gaps and samples."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sklearn_seq._data.encoding import group_equal_rows
from sklearn_seq._sequences import SequenceRows, draw_symbols, viterbi_symbols
from sklearn_seq._utils.types import Floats, Ints
from sklearn_seq._utils.warn import warn
from sklearn_seq.exceptions import ApproximationWarning
from sklearn_seq.logit._batches import (
    Batch,
    count_gaps,
    make_batch,
    most_histories,
    scoring_widths,
    split_rows,
)
from sklearn_seq.logit._features import draw_states
from sklearn_seq.logit._histories import IMPOSSIBLE
from sklearn_seq.logit._terms import Terms


@dataclass(frozen=True, eq=False)
class LogitModel:
    """The parameters `theta` of some `terms`.

    `ridges` has the strength of the penalty on each group, and `determined` the effective number of
    its parameters. The first `n_given` symbols from a row's entry on are not counted.
    """

    terms: Terms
    theta: Floats
    ridges: Floats
    determined: Floats
    n_given: int

    @cached_property
    def coef(self) -> Floats:
        return self.terms.coef(self.theta)

    @property
    def penalties(self) -> dict[str, float]:
        """The `ridges` by the names of their groups."""
        return dict(zip(self.terms.group_names, self.ridges.tolist(), strict=True))

    def is_exact(self, rows: SequenceRows) -> bool:
        """Whether every way to fill the gaps is sure to be followed in `posteriors`."""
        widths = scoring_widths(self.terms, rows, for_cells=True)
        return bool((most_histories(self.terms, rows) <= widths).all())

    def batches(self, rows: SequenceRows, for_cells: bool = False) -> Iterator[tuple[Ints, Batch]]:
        """Yield the indices of some rows with their batch, and warn if any had to be thinned."""
        widths, is_thinned = scoring_widths(self.terms, rows, for_cells), False
        for index in split_rows(self.terms, rows, widths):
            batch = make_batch(self.terms, self.coef, rows.take(index), widths[index])
            is_thinned |= batch.is_thinned
            yield index, batch
        if is_thinned:
            warn(
                "Some rows have too many ways to fill their gaps to follow them all, so a sample "
                "stands for the improbable ones, and the result is approximate. Use "
                "terms=['lags', 'position'] with a low order, or follow more of them with "
                "sklearn_seq.config_context(work=...).",
                ApproximationWarning,
            )

    def log_proba(self, rows: SequenceRows) -> Floats:
        result = np.zeros(len(rows))
        for index, batch in self.batches(rows):
            cell_proba = batch.forward(self.coef)[1].scale
            result[index] = batch.lattice.sum_logs(_without_floor(cell_proba))
        return result

    def posteriors(self, rows: SequenceRows, cells: Ints) -> Floats:
        """The distribution of each of these `cells`, given the rest of its row."""
        line_of_cell, n_labels = np.full(len(rows.states), -1), self.terms.n_labels
        line_of_cell[cells] = np.arange(len(cells))
        result = np.zeros((len(cells), n_labels))
        for index, batch in self.batches(rows, for_cells=True):
            lines = line_of_cell[_cells_in(rows, index)]
            steps = np.flatnonzero(lines >= 0)
            flows = batch.forward(self.coef)[1].flows(np.ones(len(index)))
            result[lines[steps]] = batch.lattice.symbol_posteriors(flows, steps, n_labels)
        return _without_floor(result)

    def complete(self, rows: SequenceRows, rng: np.random.Generator | None) -> Ints:
        """The states with all gaps filled: by a draw or, without `rng`, at their joint mode."""
        states, incomplete = np.array(rows.states), np.flatnonzero(count_gaps(rows))
        if not len(incomplete):
            return states
        member, group = group_equal_rows(rows.take(incomplete))
        for index, batch in self.batches(rows.take(incomplete[member]), for_cells=True):
            copies = np.flatnonzero(np.isin(group, index))
            in_batch = np.searchsorted(index, group[copies])
            lattice, forward = batch.lattice, batch.forward(self.coef)[1]
            if rng is None:
                # A history that stands for others in the sum is no more probable itself.
                unweighted = replace(lattice, prior=np.ones_like(lattice.prior))
                best = viterbi_symbols(unweighted, forward.proba)
                symbols = best[_cells_in(lattice.rows, in_batch)]
            else:
                symbols = draw_symbols(lattice, forward.flows(np.ones(len(index))), in_batch, rng)
            states[_cells_in(rows, incomplete[copies])] = symbols
        return states

    def draw(self, rows: SequenceRows, rng: np.random.Generator) -> None:
        """Draw, in place, each state of `rows` that is not known, given those before it alone."""
        covariates, uniforms = self.terms.covariate_values(rows), rng.random(len(rows.states))
        feature_map = self.terms.feature_map
        draw_states(feature_map, self.coef, rows.states, covariates, rows.starts, uniforms)


def _without_floor(proba: Floats) -> Floats:
    """Set to 0 what is `IMPOSSIBLE`. The weights of thinning can have raised it considerably."""
    return np.where(proba < 1e30 * IMPOSSIBLE, 0.0, proba)


def _cells_in(rows: SequenceRows, index: Ints) -> Ints:
    """Where the cells of `rows.take(index)` lie in `rows`."""
    taken = rows.take(index)
    return rows.starts[index][taken.row_of_cell] + taken.positions
