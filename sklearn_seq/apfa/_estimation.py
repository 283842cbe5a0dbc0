"""One search with its smoothing, and the check of that smoothing on rows that it has not seen."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from sklearn_seq._utils.types import Floats, Ints
from sklearn_seq.apfa._backoff import ChainSmoothing, NeighbourCounts, estimate_chain, node_masses
from sklearn_seq.apfa._counting import estimate_counts
from sklearn_seq.apfa._limits import edge_allowances
from sklearn_seq.apfa._merge_scores import MergeRule
from sklearn_seq.apfa._model import SmoothedAutomaton
from sklearn_seq.apfa._sample import Columns, WeightedRows, put_in_order
from sklearn_seq.apfa._search import select_graph

# Cross-validation estimates a single factor, so a part of a large table is enough for it. With all
# columns, all cases or all five folds, a fit takes two to four times as long.
_VALIDATED_COLUMNS = 128
_TRAINING_CASES = 10_000
_FEWEST_HELD_OUT, _MOST_HELD_OUT = 400, 1000


class Settings(NamedTuple):
    """All that a fit needs besides its rows. Smoothing that is None is chosen from the data."""

    columns: Columns
    rule: MergeRule | None
    chain: ChainSmoothing | None
    mass: Floats | None = None  # as in `Backoff`
    verbose: bool = False


class AutomatonFit(NamedTuple):
    """A model, its unsmoothed log-likelihood, how its chain is smoothed, and its dimension."""

    model: SmoothedAutomaton
    log_likelihood: float
    chain: ChainSmoothing
    n_parameters: int


def fit_complete(rows: WeightedRows, settings: Settings) -> AutomatonFit:
    """Select a graph on complete rows, and smooth it."""
    columns, rule = settings.columns, settings.rule
    fit = fit_automaton(rows, None, settings, edge_allowances(rows.codes, columns, rule))
    if settings.mass is not None:
        return fit
    block = validated_columns(columns)
    rows, columns, _ = put_in_order(rows.select(block), columns.select(block))
    factor = cross_validate_factor(rows, Settings(columns, rule, fit.chain))
    backoff = fit.model.backoff._replace(mass=factor * fit.model.backoff.mass)
    return fit._replace(model=SmoothedAutomaton(fit.model.graph, backoff))


def fit_automaton(
    rows: WeightedRows,
    observed: WeightedRows | None,
    settings: Settings,
    allowances: Floats | None = None,
) -> AutomatonFit:
    """Select a graph on complete rows, and smooth it by leave-one-out.

    If `rows` only complete the `observed` ones, the latter give the probabilities, by a rough EM.
    """
    columns, rule, chain, mass, verbose = settings
    graph, pairs = select_graph(rows, columns, rule, allowances, verbose)
    if observed is None and not columns.absorbing:  # The graph has counted all cells already.
        neighbours = NeighbourCounts.from_graph(graph, pairs, columns)
    else:
        neighbours = NeighbourCounts.from_rows(rows if observed is None else observed, columns)
    backoff, chain = estimate_chain(neighbours, columns, chain)
    if mass is None:
        mass = node_masses(graph, pairs, backoff)
        if observed is not None:
            # The nodes' counts include the missing cells, so the mass has to grow in proportion.
            share_observed = observed.weights @ (observed.codes >= 0) / graph.total[0]
            mass = mass / np.maximum(share_observed, 1e-6)[:, None]
    if observed is None:
        log_likelihood = graph.log_likelihood()
    else:
        graph, log_likelihood = estimate_counts(graph, observed.codes, observed.weights, rough=True)
    model = SmoothedAutomaton(graph, backoff._replace(mass=mass))
    return AutomatonFit(model, log_likelihood, chain, graph.n_parameters())


def validated_columns(columns: Columns) -> slice:
    """The columns that cross-validation looks at: all, or the middle of a wide table."""
    start = max(0, len(columns.names) - _VALIDATED_COLUMNS) // 2
    return slice(start, start + _VALIDATED_COLUMNS)


def cross_validate_factor(
    rows: WeightedRows, settings: Settings, completed: tuple[WeightedRows, Ints] | None = None
) -> float:
    """By how much leave-one-out misjudges the masses, since the graph was selected on its counts.

    The search is repeated on four fifths of the cases, in as many of five folds as it takes to
    hold out enough. Of very many cases, only an eighth is searched. If `rows` are completions,
    `completed` has the observed rows, and the one of them that each completion belongs to.
    """
    rng = np.random.default_rng(0)
    n_cases = int(rows.n_cases.sum())
    n_folds = min(5, math.ceil(5 * _FEWEST_HELD_OUT / n_cases))
    share_held_out = min(0.2, _MOST_HELD_OUT / n_cases)
    share_searched = min(1.0, max(_TRAINING_CASES / n_cases, 1 / 8) / (1 - share_held_out))

    def as_observed(counts: Ints) -> WeightedRows:
        """So many cases of each of `rows`, with their gaps."""
        if completed is None:
            return rows.part(counts)
        observed, origin = completed
        return observed.part(np.bincount(origin, counts, len(observed.codes)).astype(np.int64))

    folds = []
    # The last outcome takes the cases that no fold holds out.
    for test in rng.multinomial(rows.n_cases, [share_held_out] * n_folds + [0]).T[:n_folds]:
        train = rng.binomial(rows.n_cases - test, share_searched)
        if train.any() and test.any():
            observed = None if completed is None else as_observed(train)
            model = fit_automaton(rows.part(train), observed, settings).model
            folds.append((model, as_observed(test)))
    return best_factor(folds)


def best_factor(folds: list[tuple[SmoothedAutomaton, WeightedRows]], start: float = 1.0) -> float:
    """The power of 2 by which to multiply the models' masses, for the best score on their rows."""

    @cache
    def score(factor: float) -> float:
        """The log-likelihood of all held-out rows, with weights that average 1 per case."""
        total = 0.0
        for model, rows in folds:
            scores = model.with_mass(factor * model.backoff.mass).log_proba(rows.codes)
            total += float(rows.weights @ scores) / (rows.weights.sum() / rows.n_cases.sum())
        return total

    # Too little smoothing costs far more than too much, so the first move up needs little gain.
    factor = start
    for step, least_gain in [(4, 0.05), (1 / 4, 0.5), (2, 0.5), (1 / 2, 0.5)]:
        while 2**-8 <= factor * step <= 2**20 and score(factor * step) > score(factor) + least_gain:
            factor *= step
    return factor
