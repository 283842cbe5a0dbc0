"""A fitted mixture transition distribution."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sklearn_seq._core.jit import kernel
from sklearn_seq._core.types import Floats, Ints
from sklearn_seq.markov._backoff import latent_mass, pick
from sklearn_seq.markov._design import Design, term_sizes
from sklearn_seq.markov._events import FIRST_LAG, REGIME, SYMBOL, Window, rank_rows
from sklearn_seq.markov._rows import SequenceRows


@dataclass(frozen=True, eq=False)
class Mixture:
    """One MTD per regime, with the unsmoothed parameters and what smoothing needs.

    `weights` is (n_regimes, n_terms). `matrices` is (n_regimes, n_rows, K), and term g reads it
    from `first_row[g]` on. A row rests on `totals` expected observations and borrows `mass` from
    `margin`. `backward` has, for each distinct distance between neighbouring lags, the
    distribution of the earlier symbol given the later one.
    """

    window: Window
    first_row: Ints
    weights: Floats
    matrices: Floats
    totals: Floats
    margin: Floats
    mass: float
    backward: Floats

    @cached_property
    def smoothed(self) -> Floats:
        if self.mass == 0:
            return self.matrices
        borrowed = (self.mass / (self.totals + self.mass))[:, :, None]
        return (1 - borrowed) * self.matrices + borrowed * self.margin

    @property
    def counts(self) -> Floats:
        """The expected count of each cell of `matrices`."""
        return self.matrices * self.totals[:, :, None]

    @property
    def full_count(self) -> int:
        """The free parameters of one regime, zeros included, as far as they are identifiable."""
        sizes, n_free = term_sizes(self.window), self.window.n_symbols - 1
        n_rows = sizes[np.unique(self.first_row, return_index=True)[1]].sum()
        return int(min(len(sizes) - 1 + n_free * n_rows, n_free * (1 + (sizes - 1).sum())))

    def rows_of(self, term: int) -> slice:
        return slice(self.first_row[term], self.first_row[term] + term_sizes(self.window)[term])

    def proba(self, events: Ints) -> Floats:
        """The probability of each event. Lags and regimes that are not known are summed out."""
        if len(self.weights) == 1:
            return self._proba_in(0, events)
        shares = self.totals.sum(axis=1) + 1e-300
        regimes, proba = events[:, REGIME], np.zeros(len(events))
        for regime, share in enumerate(shares / shares.sum()):
            own, unknown = regimes == regime, regimes < 0
            proba[own] = self._proba_in(regime, events[own])
            proba[unknown] += share * self._proba_in(regime, events[unknown])
        return proba

    def draw(self, rows: SequenceRows, window: Window, uniforms: Floats) -> None:
        """Fill in the states of `rows` that follow the head."""
        _draw(
            rows.states,
            rows.covariates,
            rows.positions,
            uniforms,
            np.array(window.lags, dtype=np.int64),
            window.head,
            self.first_row,
            self.weights,
            self.smoothed,
            np.empty(window.n_symbols),
        )

    def _proba_in(self, regime: int, events: Ints) -> Floats:
        weights, matrices = self.weights[regime], self.smoothed[regime]
        symbols, proba = events[:, SYMBOL].copy(), np.zeros(len(events))
        partial = np.zeros(len(events), dtype=bool)
        for term, weight in enumerate(weights):
            values = events[:, FIRST_LAG + term]
            known = values >= 0
            proba += weight * known * matrices[self.first_row[term] + values * known, symbols]
            partial |= ~known
        if partial.any():
            lags = events[partial, FIRST_LAG : self.window.first_covariate]
            member, context = rank_rows(lags.T, len(lags))
            proba[partial] += self._absent_terms(regime, lags[member])[context, symbols[partial]]
        return proba

    def _absent_terms(self, regime: int, lags: Ints) -> Floats:
        """The expected sum of the terms whose lag is not known, given the next more recent lag."""
        n_symbols = self.window.n_symbols
        _, table_of_gap = np.unique(np.diff(self.window.lags), return_inverse=True)
        belief, total = np.tile(self.margin, (len(lags), 1)), np.zeros((len(lags), n_symbols))
        for term, values in enumerate(lags.T):
            absent = values < 0
            if term:
                belief[absent] = belief[absent] @ self.backward[table_of_gap[term - 1]]
            belief[~absent] = values[~absent, None] == np.arange(n_symbols)
            matrix = self.smoothed[regime, self.rows_of(term)]
            total[absent] += self.weights[regime, term] * belief[absent] @ matrix
        return total


def fit_mixture(
    window: Window,
    design: Design,
    theta: Floats,
    expected: Floats,
    events: Ints,
    counts: Floats,
    smoothing: float | str,
) -> Mixture:
    """Unpack θ, whose expected counts are `expected`. `events` include those of the head."""
    assert design.first_row is not None
    n_symbols, n_terms = window.n_symbols, design.n_terms
    mass = 1.0 if isinstance(smoothing, str) else float(smoothing)
    margin = np.bincount(events[:, SYMBOL], counts, n_symbols) + mass / n_symbols
    margin = margin / margin.sum() if margin.any() else np.full(n_symbols, 1 / n_symbols)

    n_rows = design.first_row[-1] + term_sizes(window)[-1] + 1
    matrices, totals = np.tile(margin, (len(theta), n_rows, 1)), np.zeros((len(theta), n_rows))
    cell_counts, cell_totals = expected[:, n_terms:], design.totals(expected)[:, n_terms:]
    matrices[:, design.row] = 0.0
    matrices[:, design.row, design.symbol] = theta[:, n_terms:]
    totals[:, design.row] = cell_totals
    matrices[totals == 0] = margin
    if isinstance(smoothing, str):
        weights, base = cell_counts.ravel(), np.tile(margin[design.symbol], len(theta))
        unit = np.minimum(weights, 1.0)
        mass = latent_mass(weights, weights - unit, cell_totals.ravel() - unit, base)

    _, first_of_gap = np.unique(np.diff(window.lags), return_index=True)
    backward = np.empty((len(first_of_gap), n_symbols, n_symbols))
    for table, term in zip(backward, first_of_gap, strict=True):
        later, earlier = events[:, FIRST_LAG + term], events[:, FIRST_LAG + term + 1]
        known = (later >= 0) & (earlier >= 0)
        pairs = np.bincount((later * n_symbols + earlier)[known], counts[known], n_symbols**2)
        table[:] = pairs.reshape(n_symbols, n_symbols) + margin
        table /= table.sum(axis=1, keepdims=True)
    weights = theta[:, :n_terms].copy()
    return Mixture(window, design.first_row, weights, matrices, totals, margin, mass, backward)


@kernel
def _draw(
    states: Ints,
    covariates: Ints,
    positions: Ints,
    uniforms: Floats,
    lags: Ints,
    head: int,
    first_row: Ints,
    weights: Floats,
    matrices: Floats,
    proba: Floats,
) -> None:
    for step in range(len(states)):
        if positions[step] < head:
            continue
        regime = covariates[step, REGIME] if len(weights) > 1 else 0
        for symbol in range(len(proba)):
            proba[symbol] = 0.0
        for term in range(len(first_row)):
            if term < len(lags):
                row = first_row[term] + states[step - lags[term]]
            else:
                row = first_row[term] + covariates[step, term - len(lags)]
            for symbol in range(len(proba)):
                proba[symbol] += weights[regime, term] * matrices[regime, row, symbol]
        states[step] = pick(proba, uniforms[step])
