"""The full chain that an MTD implies, with its covariates held or averaged."""

from typing import Any

import numpy as np

from sklearn_seq._sequences import SequenceEncoder, encode_values
from sklearn_seq._transitions import NO_DATA, LagMixture
from sklearn_seq._utils.limits import check_memory
from sklearn_seq._utils.types import Floats, Ints
from sklearn_seq.markov._long_run import Transitions


def weighted_terms(
    mixture: LagMixture, encoder: SequenceEncoder, covariates: Any
) -> tuple[list[Floats], Floats]:
    """Return the weighted matrix of each lag, and the row that the covariates add to any context.

    A covariate is held at its value in `covariates`, or else averaged over its margin.
    """
    terms = [
        weight * mixture.matrices[0, mixture.rows_of(term)]
        for term, weight in enumerate(mixture.weights[0])
    ]
    n_lags = len(mixture.window.lags)
    held = encode_values(encoder, covariates, (1,))
    constant = np.zeros(mixture.window.n_symbols)
    for j, margin in enumerate(encoder.margins):
        matrix = terms[n_lags + j]
        is_held = j in held and held[j][0] >= 0
        constant += matrix[held[j][0]] if is_held else margin @ matrix
    return terms[:n_lags], constant


def implied_transitions(mixture: LagMixture, by_lag: list[Floats], constant: Floats) -> Transitions:
    """Return the transitions from each context of labels that go on, and from each absorbing one.

    Their counts decide where the chain starts, which is with independent draws from the margin.
    """
    window = mixture.window
    going_on = np.setdiff1d(np.arange(window.n_symbols), [*window.absorbing, *_dead_ends(mixture)])
    n_contexts = len(going_on) ** window.order
    # Linking the contexts takes a few copies of each one's lags, and solving takes more vectors.
    n_bytes = n_contexts * window.n_symbols * (48 * window.order + 500)
    check_memory(n_bytes, "The implied chain", "Simulate with sample.")
    places = len(going_on) ** np.arange(window.order)[::-1]
    lags = going_on[np.arange(n_contexts)[:, None] // places % len(going_on)]
    proba = constant + sum(q[lags[:, lag - 1]] for q, lag in zip(by_lag, window.lags, strict=True))
    context, symbols = np.nonzero(proba)
    start = mixture.margin + NO_DATA
    counts = start[lags].prod(axis=1).clip(NO_DATA)[context] * proba[context, symbols]
    ends = np.array(window.absorbing, dtype=int)
    return Transitions(lags[context], symbols, counts).staying_in(ends, start[ends])


def _dead_ends(mixture: LagMixture) -> Ints:
    """Return the symbols that were seen, but never as a lag. Their rows are not estimates."""
    terms = range(len(mixture.window.lags))
    as_lag = np.sum([mixture.totals[0, mixture.rows_of(term)] for term in terms], axis=0)
    return np.flatnonzero(mixture.counts[0].any(axis=0) & (as_lag == 0) & as_lag.any())
