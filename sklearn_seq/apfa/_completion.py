"""Filling the missing cells of training rows, by stochastic EM, so that states can be merged."""

import numpy as np

from sklearn_seq._core.progress import progress
from sklearn_seq._core.table import TableEncoder, distinct_rows
from sklearn_seq._core.types import Floats, Ints
from sklearn_seq.apfa._merge_scores import BEAGLE_HORIZON, MergeRule
from sklearn_seq.apfa._search import fit_automaton

_N_ROUNDS = 4
_MAX_DRAWS = 32
_RULE = MergeRule(beagle=True, alpha=0.0, m=1.0, b=0.0, same_symbol=True)


def complete(
    codes: Ints,
    weights: Floats,
    encoder: TableEncoder,
    verbose: bool,
) -> tuple[Ints, Floats]:
    """Return complete rows that stand in for `codes`, and their weights.

    An incomplete row becomes one draw per unit of its weight, up to a limit. The draws start from
    the margins and are split in two halves. In each round, one half is drawn anew from a model
    that has not seen it, so that a wrong guess cannot confirm itself. Rounds read the columns
    forwards and backwards in turn. Rows are pooled and sorted first and the seed is fixed, so the
    result depends on the data alone.
    """
    codes, weights = distinct_rows(codes, weights)
    incomplete = (codes < 0).any(axis=1)
    n_draws = np.where(incomplete, np.ceil(weights - 1e-9).clip(1, _MAX_DRAWS), 1).astype(int)
    codes, weights = np.repeat(codes, n_draws, axis=0), np.repeat(weights / n_draws, n_draws)
    open_rows = np.flatnonzero(np.repeat(incomplete, n_draws))

    rng = np.random.default_rng(0)
    filled = _draw_from_margins(codes, weights, encoder.sizes, rng)
    for turn in progress(range(_N_ROUNDS), verbose, "Filling missing cells", "round"):
        half = open_rows[turn % 2 :: 2]
        others = np.setdiff1d(np.arange(len(codes)), half)
        if len(half) and len(others):
            order = slice(None, None, -1 if turn // 2 % 2 else 1)
            model = fit_automaton(
                filled[others, order], weights[others], encoder.select(order), _RULE, BEAGLE_HORIZON
            )
            filled[half, order] = model.draw_missing(codes[half, order], rng)
    return filled, weights


def _draw_from_margins(codes: Ints, weights: Floats, sizes: Ints, rng: np.random.Generator) -> Ints:
    filled = codes.copy()
    for column, size in zip(filled.T, sizes, strict=True):
        seen = column >= 0
        counts = np.bincount(column[seen], weights[seen], size) if seen.any() else np.ones(size)
        column[~seen] = rng.choice(size, size=np.count_nonzero(~seen), p=counts / counts.sum())
    return filled
