"""A fitted mixture transition distribution."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from sklearn_seq._sequences import (
    ABSORBED,
    FIRST_LAG,
    POSITION,
    REGIME,
    SYMBOL,
    ContextWindow,
    SequenceRows,
)
from sklearn_seq._transitions.context_tree import Smoothing, latent_mass, pick
from sklearn_seq._transitions.layout import ParameterLayout, count_rows, matrix_starts
from sklearn_seq._utils.jit import kernel
from sklearn_seq._utils.limits import batch_size
from sklearn_seq._utils.ranking import rank_rows
from sklearn_seq._utils.types import Floats, Ints


def _rows_per_block(n_symbols: int) -> int:
    """Return how many distributions to work on at a time, each with its temporary copies."""
    return batch_size(128 * n_symbols)


class _SparseRows(NamedTuple):
    """A matrix of distributions, as a sparse part plus a `borrowed` share of `margin` in each row.

    Smoothing fills every cell, but with many labels few are seen, and products are far quicker so.
    """

    sparse: csr_array
    borrowed: Floats
    margin: Floats

    @classmethod
    def of(cls, matrix: Floats, margin: Floats) -> "_SparseRows":
        blocks, shares = [], []
        for rows in np.array_split(matrix, math.ceil(len(matrix) / _rows_per_block(len(margin)))):
            shares.append((rows[:, margin > 0] / margin[margin > 0]).min(axis=1))
            rest = rows - np.outer(shares[-1], margin)
            blocks.append(csr_array(rest * (rest > 1e-14 * rows)))
        return cls(csr_array(vstack(blocks)), np.concatenate(shares), margin)

    def mix(self, beliefs: Floats) -> Floats:
        """Return `beliefs` times the matrix."""
        return beliefs @ self.sparse + np.outer(beliefs @ self.borrowed, self.margin)


@dataclass(frozen=True, eq=False)
class LagMixture:
    """An MTD for each regime, with the unsmoothed parameters and what smoothing needs.

    A regime is a hidden state, so a model without any has one. The terms are the lags and then the
    covariates. `weights` is (n_regimes, n_terms). `matrices` is (n_regimes, n_rows, K): it stacks
    the matrices, and term g reads it from `first_row[g]` on. A row rests on `totals` expected
    observations and borrows `mass` from `margin`. `backward` has, for each distinct distance
    between neighbouring lags, the distribution of the earlier symbol given the later one.
    """

    window: ContextWindow
    first_row: Ints
    weights: Floats
    matrices: Floats
    totals: Floats
    margin: Floats
    mass: float
    backward: Floats

    @classmethod
    def given(
        cls, window: ContextWindow, weights: Floats, matrices: list[Floats], margin: Floats
    ) -> "LagMixture":
        """Build a mixture of one regime from given probabilities.

        The first symbol of a sequence stands in for the lags that reach back before it.
        """
        stack = np.vstack([rows for matrix in matrices for rows in (matrix, margin)])[None]
        first_row = matrix_starts(window, shared=len(matrices) == 1)
        totals = np.zeros(stack.shape[:2])
        backward = np.eye(window.n_symbols)[None][: window.order - 1]
        return cls(window, first_row, weights[None], stack, totals, margin, 0.0, backward)

    @cached_property
    def smoothed(self) -> Floats:
        """The `matrices` that predictions use."""
        if self.mass == 0:
            return self.matrices
        borrowed = (self.mass / (self.totals + self.mass))[:, :, None]
        smoothed = self.margin - self.matrices  # In place from here on, as it can be large.
        smoothed *= borrowed
        smoothed += self.matrices
        return smoothed

    @property
    def counts(self) -> Floats:
        """The expected count of each cell of `matrices`."""
        return self.matrices * self.totals[:, :, None]

    @property
    def full_count(self) -> int:
        """The free parameters of one regime, zeros included, as far as they are identifiable."""
        sizes = self.window.free_rows
        free_per_row = self.window.n_symbols - 1
        n_rows = sizes[np.unique(self.first_row, return_index=True)[1]].sum()
        n_identifiable = free_per_row * (1 + (sizes - 1).sum())
        return int(min(len(sizes) - 1 + free_per_row * n_rows, n_identifiable))

    def rows_of(self, term: int) -> slice:
        """Return where the matrix of this term lies in the stack."""
        return slice(self.first_row[term], self.first_row[term] + self.window.term_sizes[term])

    def proba(self, events: Ints) -> Floats:
        """Return the probability of each event. Unknown lags and regimes are summed out."""
        if len(self.weights) == 1:
            return self._proba_in(0, events)
        sizes = self.totals.sum(axis=1) + 1e-300
        is_unknown = events[:, REGIME] < 0
        proba = np.zeros(len(events))
        for regime, share in enumerate(sizes / sizes.sum()):
            is_in_regime = events[:, REGIME] == regime
            proba[is_in_regime] = self._proba_in(regime, events[is_in_regime])
            proba[is_unknown] += share * self._proba_in(regime, events[is_unknown])
        return proba

    def draw(
        self, rows: SequenceRows, window: ContextWindow, steps: Ints, uniforms: Floats
    ) -> None:
        """Draw the states of `rows` at these `steps`, in place. Each cell has a uniform number."""
        mixture = np.array(window.lags, np.int64), self.first_row, self.weights, self.smoothed
        _draw(rows.states, rows.covariates, steps, uniforms, *mixture)

    def _proba_in(self, regime: int, events: Ints) -> Floats:
        matrices = self.smoothed[regime]
        symbols = events[:, SYMBOL].copy()
        proba = np.zeros(len(events))
        lacks_a_lag = np.zeros(len(events), dtype=bool)
        for term, weight in enumerate(self.weights[regime]):
            values = events[:, FIRST_LAG + term]
            is_known = values >= 0
            proba += weight * is_known * matrices[self.first_row[term] + values * is_known, symbols]
            lacks_a_lag |= ~is_known
        if lacks_a_lag.any():
            lags = events[lacks_a_lag, FIRST_LAG : self.window.first_covariate]
            proba[lacks_a_lag] += self._absent_terms(regime, lags, symbols[lacks_a_lag])
        return proba

    def _absent_terms(self, regime: int, lags: Ints, symbols: Ints) -> Floats:
        """Return what the terms whose lag is not known are expected to add to each probability.

        From the latest lag back, `belief` is the distribution of each lag in each distinct context:
        certain if the lag is known, and otherwise a `backward` step from the belief before.
        """
        n_symbols = self.window.n_symbols
        _, backward_table = np.unique(np.diff(self.window.lags), return_inverse=True)
        member, context = rank_rows(lags.T, len(lags))
        proba = np.empty(len(symbols))
        size = _rows_per_block(n_symbols)
        for first in range(0, len(member), size):
            contexts = lags[member[first : first + size]]
            belief = np.tile(self.margin, (len(contexts), 1))
            total = np.zeros(belief.shape)
            for term, values in enumerate(contexts.T):
                absent = values < 0
                if term:
                    belief[absent] = self._backward[backward_table[term - 1]].mix(belief[absent])
                belief[~absent] = values[~absent, None] == np.arange(n_symbols)
                matrix = self._lag_matrices[regime, self.first_row[term]]
                total[absent] += self.weights[regime, term] * matrix.mix(belief[absent])
            inside = (first <= context) & (context < first + size)
            proba[inside] = total[context[inside] - first, symbols[inside]]
        return proba

    @cached_property
    def _backward(self) -> list[_SparseRows]:
        return [_SparseRows.of(table, self.margin) for table in self.backward]

    @cached_property
    def _lag_matrices(self) -> dict[tuple[int, int], _SparseRows]:
        """The smoothed matrices of the lags, by their regime and their first row."""
        return {
            (regime, row): _SparseRows.of(matrices[row : row + len(self.margin)], self.margin)
            for regime, matrices in enumerate(self.smoothed)
            for row in set(self.first_row[: len(self.window.lags)].tolist())
        }


def fit_mixture(
    window: ContextWindow,
    layout: ParameterLayout,
    theta: Floats,
    expected: Floats,
    events: Ints,
    counts: Floats,
    smoothing: Smoothing,
) -> LagMixture:
    """Build the mixture from θ and its `expected` counts, which have a row for each regime.

    `events` and their `counts` include those of the opening. They give the margin of the symbols
    and the backward tables. A row of a matrix that rests on no observation becomes that margin.
    """
    assert layout.first_row is not None
    n_symbols, n_terms, n_regimes = window.n_symbols, layout.n_terms, len(theta)
    counts = counts * (events[:, POSITION] != ABSORBED)
    mass = 1.0 if isinstance(smoothing, str | np.ndarray) else float(smoothing)
    margin = np.bincount(events[:, SYMBOL], counts, n_symbols) + mass / n_symbols
    margin = margin / margin.sum() if margin.any() else np.full(n_symbols, 1 / n_symbols)

    cell_counts = expected[:, n_terms:]
    cell_totals = layout.totals(expected)[:, n_terms:]
    totals = np.zeros((n_regimes, count_rows(window, layout.first_row)))
    totals[:, layout.row] = cell_totals
    matrices = np.zeros((*totals.shape, n_symbols))
    matrices[:, layout.row, layout.symbol] = theta[:, n_terms:]
    matrices[totals == 0] = margin
    for code in window.absorbing:
        matrices[:, layout.first_row[: len(window.lags)] + code] = np.arange(n_symbols) == code

    if isinstance(smoothing, np.ndarray):
        mass = float(smoothing[0, 0])
    elif isinstance(smoothing, str):
        seen = cell_counts.ravel()
        left_out = np.minimum(seen, 1.0)
        base = np.tile(margin[layout.symbol], n_regimes)
        mass = latent_mass(seen, seen - left_out, cell_totals.ravel() - left_out, base)
    weights = theta[:, :n_terms].copy()
    backward = _backward_tables(window, events, counts, margin)
    return LagMixture(window, layout.first_row, weights, matrices, totals, margin, mass, backward)


def _backward_tables(window: ContextWindow, events: Ints, counts: Floats, margin: Floats) -> Floats:
    """Count `LagMixture.backward`. Each row gets one more observation, spread like the margin."""
    _, first_of_gap = np.unique(np.diff(window.lags), return_index=True)
    backward = np.tile(margin, (len(first_of_gap), window.n_symbols, 1))
    for table, term in zip(backward, first_of_gap, strict=True):
        later, earlier = events[:, FIRST_LAG + term], events[:, FIRST_LAG + term + 1]
        known = (later >= 0) & (earlier >= 0)
        np.add.at(table, (later[known], earlier[known]), counts[known])
        table /= table.sum(axis=1, keepdims=True)
    return backward


@kernel
def _draw(
    states: Ints,
    covariates: Ints,
    steps: Ints,
    uniforms: Floats,
    lags: Ints,
    first_row: Ints,
    weights: Floats,
    matrices: Floats,
) -> None:
    """Draw the states at `steps` in turn. With several regimes, the last covariate says which."""
    proba = np.empty(matrices.shape[2])
    for step in steps:
        regime = covariates[step, REGIME] if len(weights) > 1 else 0
        proba[:] = 0.0
        for term in range(len(first_row)):
            if term < len(lags):
                row = first_row[term] + states[step - lags[term]]
            else:
                row = first_row[term] + covariates[step, term - len(lags)]
            for symbol in range(len(proba)):
                proba[symbol] += weights[regime, term] * matrices[regime, row, symbol]
        states[step] = pick(proba, uniforms[step])
