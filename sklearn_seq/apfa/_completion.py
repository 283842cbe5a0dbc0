"""Selecting and estimating an automaton from rows with missing cells, by structural EM.

State merging needs complete rows, so it works on completions that are drawn from the last model.
They only propose graphs. Probabilities and criteria come from the observed cells, by exact EM.
"""

import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from pandas.util import hash_array

from sklearn_seq._core.checks import list_some
from sklearn_seq._core.labels import MISSING
from sklearn_seq._core.progress import progress
from sklearn_seq._core.table import distinct_rows
from sklearn_seq._core.types import Floats, Ints
from sklearn_seq._core.warn import warn
from sklearn_seq.apfa._backoff import estimate_backoff
from sklearn_seq.apfa._counting import Estimate, estimate_counts, expected_pairs
from sklearn_seq.apfa._graph import Graph
from sklearn_seq.apfa._merge_scores import BEAGLE_HORIZON, MergeRule
from sklearn_seq.apfa._model import SmoothedAutomaton
from sklearn_seq.apfa._search import select_graph
from sklearn_seq.exceptions import ApproximationWarning, EstimationWarning

_MAX_DRAWN_CELLS = 2**25
_ROUGH = 1e-2
_CHAIN = MergeRule(beagle=True, b=2.0, same_symbol=True, horizon=1)
_BEAGLE = MergeRule(beagle=True, same_symbol=True, horizon=BEAGLE_HORIZON)


class _Sample(NamedTuple):
    codes: Ints
    weights: Floats

    def read(self, columns: slice) -> "_Sample":
        return _Sample(self.codes[:, columns], self.weights)


def select_with_gaps(
    codes: Ints,
    weights: Floats,
    sizes: Ints,
    names: Sequence[Hashable],
    rule: MergeRule | None,
    verbose: bool,
) -> Estimate:
    """Select a graph, and estimate it by maximum likelihood.

    Labels and rows are put in an order that depends on the data alone, and the seed is fixed.
    """
    _warn_if_unidentified(codes >= 0, sizes, names)
    codes, weights = distinct_rows(np.maximum(codes, MISSING), weights)
    orders = _order_labels(codes, weights, sizes)
    for column, order, size in zip(codes.T, orders, sizes, strict=True):
        rank = np.zeros(size + 1, dtype=np.int32)
        rank[order], rank[MISSING] = np.arange(len(order)), MISSING if len(order) else 0
        column[:] = rank[column]
    observed = _Sample(*distinct_rows(codes, weights))
    n_seen = np.array([max(1, len(order)) for order in orders])

    completed = _complete(observed, n_seen, names, rule, verbose)
    graph = _best_proposal(observed, completed, names, rule, verbose)
    estimate = estimate_counts(graph, *observed)
    return estimate._replace(graph=_restore_labels(estimate.graph, orders, sizes))


def _complete(
    observed: _Sample, sizes: Ints, names: Sequence[Hashable], rule: MergeRule | None, verbose: bool
) -> _Sample:
    """Complete the rows by stochastic EM, starting from the first-order chain of each column.

    In each round, half of the incomplete rows are drawn anew from a model that has not seen them,
    so that a wrong guess cannot confirm itself. The columns are read forwards and backwards.
    """
    rng = np.random.default_rng(0)
    incomplete = (observed.codes < 0).any(axis=1)
    whole = _Sample(observed.codes[~incomplete], observed.weights[~incomplete])
    codes, weights = observed.codes[incomplete], observed.weights[incomplete]
    if not len(codes):
        return whole
    n_draws = _count_draws(codes, weights, sizes)
    in_first = np.diff(n_draws.cumsum() // 2, prepend=0)
    shares = [in_first, n_draws - in_first]
    halves = [_Sample(codes[n > 0], (weights * n / n_draws)[n > 0]) for n in shares]

    def fit(seen: _Sample, filled: _Sample, rule: MergeRule, columns: slice) -> SmoothedAutomaton:
        seen, graph = (
            seen.read(columns),
            select_graph(*filled.read(columns), names[columns], rule)[0],
        )
        graph = estimate_counts(graph, *seen, _ROUGH).graph
        backoff = estimate_backoff(graph, expected_pairs(graph, *seen), sizes[columns], "auto")
        return SmoothedAutomaton(graph, backoff)

    def draw(model: SmoothedAutomaton, half: int, columns: slice) -> _Sample:
        given, n = halves[half], shares[half][shares[half] > 0]
        drawn, row, count = model.draw_completions(given.codes[:, columns], n, rng)
        return _Sample(drawn[:, columns], (given.weights / n)[row] * count)

    forwards, backwards = slice(None), slice(None, None, -1)
    chain = fit(observed, _fill_from_margins(observed, sizes, rng), _CHAIN, forwards)
    filled = [draw(chain, half, forwards) for half in (0, 1)]
    rule = _BEAGLE if rule is None else rule._replace(same_symbol=True)
    share_missing = np.average((observed.codes < 0).mean(axis=1), weights=observed.weights)
    n_sweeps = 2 + int(4 * share_missing + 0.5)
    for turn in progress(range(2 * n_sweeps), verbose, "Filling missing cells", "round"):
        half, columns = turn % 2, backwards if (n_sweeps - turn // 2) % 2 else forwards
        others = _join(whole, halves[1 - half])
        if len(others.codes) and len(halves[half].codes):
            model = fit(others, _join(whole, filled[1 - half]), rule, columns)
            filled[half] = draw(model, half, columns)
    return _join(whole, *filled)


def _best_proposal(
    observed: _Sample,
    completed: _Sample,
    names: Sequence[Hashable],
    rule: MergeRule | None,
    verbose: bool,
) -> Graph:
    """Search the completed rows, with larger penalties too, and let the observed cells decide.

    Completions repeat the sampling noise of the model that drew them. That inflates G² by up to
    the inverse of the share of the information that was observed.
    """
    graph = select_graph(*completed, names, rule, verbose)[0]
    if rule is None or rule.beagle:
        return graph

    def criterion(graph: Graph) -> tuple[float, Graph]:
        graph, log_likelihood, _ = estimate_counts(graph, *observed, _ROUGH)
        return rule.alpha * graph.n_parameters() - 2 * log_likelihood, graph

    seen = np.pad(observed.codes >= 0, [(0, 0), (1, 1)], constant_values=True)
    in_threes = np.average(seen[:, :-2] & seen[:, 1:-1] & seen[:, 2:], 0, observed.weights).min()
    best, graph = criterion(graph)
    for doublings in range(1, 1 + round(-math.log2(max(in_threes, 1 / 32)))):
        stricter = rule._replace(alpha=rule.alpha * 2**doublings)
        value, proposal = criterion(select_graph(*completed, names, stricter)[0])
        if value < best:
            best, graph = value, proposal
    return graph


def _count_draws(codes: Ints, weights: Floats, sizes: Ints) -> Ints:
    """One draw per unit of weight. Equal draws are pooled, so they seldom take much memory."""
    n_completions = np.exp(np.minimum((codes < 0) @ np.log(sizes), 40))
    wanted = n_draws = np.ceil(weights - 1e-9).clip(1, 2**40)
    room = max(2 * len(codes), _MAX_DRAWN_CELLS // codes.shape[1])
    while np.minimum(n_draws, n_completions).sum() > room:
        n_draws = np.ceil(n_draws / 2)
    if n_draws.sum() < wanted.sum() / 2:
        warn(
            f"The rows with missing cells weigh {weights.sum():,.0f}, too much to complete each "
            "unit by itself, so the automaton may have too many nodes. If sample_weight holds "
            "survey weights, divide it by its mean.",
            ApproximationWarning,
        )
    return n_draws.astype(np.int64)


def _fill_from_margins(sample: _Sample, sizes: Ints, rng: np.random.Generator) -> _Sample:
    """Fill the gaps at random; short lists of rows several times over, to show more pairs."""
    copies = max(1, min(32, 2**16 // sample.codes.size))
    codes, weights = np.tile(sample.codes, (copies, 1)), np.tile(sample.weights / copies, copies)
    for column, size in zip(codes.T, sizes, strict=True):
        seen = column >= 0
        counts = np.bincount(column[seen], weights[seen], size)
        column[~seen] = rng.choice(size, size=np.count_nonzero(~seen), p=counts / counts.sum())
    return _Sample(codes, weights)


def _join(*samples: _Sample) -> _Sample:
    return _Sample(*map(np.concatenate, zip(*samples, strict=True)))


def _order_labels(codes: Ints, weights: Floats, sizes: Ints) -> list[Ints]:
    """The codes that each column shows, in an order that their spelling has no part in.

    A label is known by a hash of the rows that hold it, and a row by its weight and its labels.
    """
    first_slot = np.concatenate([[0], (sizes + 1).cumsum()])
    slots = np.asfortranarray(codes + 1 + first_slot[:-1].astype(np.int32))
    of_weight = hash_array(weights.astype(np.float32))
    of_label = np.repeat(np.arange(len(sizes), dtype=np.uint64), sizes + 1)
    of_label[first_slot[:-1]] += np.uint64(len(sizes))
    for _ in range(3):
        of_label, of_row = hash_array(of_label), of_weight.copy()
        for column in slots.T:
            of_row += of_label[column]
        of_row = hash_array(of_row)
        for column in slots.T:
            np.add.at(of_label, column, of_row)
    shown = (np.unique(column[column >= 0]) for column in codes.T)
    return [
        labels[of_label[first + 1 + labels].argsort(kind="stable")]
        for labels, first in zip(shown, first_slot, strict=False)
    ]


def _restore_labels(graph: Graph, orders: list[Ints], sizes: Ints) -> Graph:
    """Undo the ordering. In a column that was never observed, all labels get equal shares."""
    source = graph.sources()
    column = graph.stages()[source]
    n_seen = np.array([len(order) for order in orders])
    copies = np.where(n_seen, 1, sizes)[column]
    edge = np.repeat(np.arange(len(source)), copies)
    symbol = np.arange(len(edge)) - (copies.cumsum() - copies)[edge]
    slot = (n_seen.cumsum() - n_seen)[column] + graph.symbol
    known = n_seen[column[edge]] > 0
    symbol[known] = np.concatenate(orders)[slot[edge[known]]]
    order = np.lexsort((symbol, source[edge]))
    edge, count = edge[order], graph.count / copies
    return Graph.from_edges(
        graph.first_node, source[edge], symbol[order], graph.target[edge], count[edge]
    )


def _warn_if_unidentified(seen: Ints, sizes: Ints, names: Sequence[Hashable]) -> None:
    ever = seen.any(axis=0)
    if never := [names[j] for j in np.flatnonzero(~ever)]:
        warn(
            f"Column {list_some(never)} has no observed cell, so the model knows nothing of it and "
            "takes its labels as equally likely. Drop it, or use a homogeneous MarkovChain.",
            EstimationWarning,
        )
    varies = ever & (sizes > 1)
    apart = varies[:-1] & varies[1:] & ~(seen[:, :-1] & seen[:, 1:]).any(axis=0)
    if pairs := [(names[j], names[j + 1]) for j in np.flatnonzero(apart)]:
        warn(
            f"No row shows both of the columns {list_some(pairs)}, so the data do not identify "
            "how one follows the other. Fit the columns that are observed together, or use a "
            "homogeneous MarkovChain.",
            EstimationWarning,
        )
