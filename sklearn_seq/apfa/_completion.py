"""Selecting and estimating an automaton from rows with missing cells, by structural EM.

State merging needs complete rows, so it works on completions that are drawn from the last model.
They only propose graphs. Probabilities and criteria come from the observed cells, by exact EM.

The draws have a fixed seed, and each round builds on the last. So a small change to any step gives
other completions, and then another graph that is about as good.
"""

import math

import numpy as np

from sklearn_seq._utils.checks import list_some
from sklearn_seq._utils.limits import batch_size
from sklearn_seq._utils.progress import progress
from sklearn_seq._utils.types import Array, Ints
from sklearn_seq._utils.warn import warn
from sklearn_seq.apfa._backoff import NeighbourCounts, estimate_chain
from sklearn_seq.apfa._counting import estimate_counts
from sklearn_seq.apfa._empty_columns import bridge_empty_columns, warn_of_empty_columns
from sklearn_seq.apfa._estimation import (
    AutomatonFit,
    Settings,
    best_factor,
    cross_validate_factor,
    fit_automaton,
    validated_columns,
)
from sklearn_seq.apfa._graph import Graph, expand_ranges
from sklearn_seq.apfa._limits import edge_allowances
from sklearn_seq.apfa._merge_scores import BEAGLE_HORIZON, MergeRule
from sklearn_seq.apfa._model import SmoothedAutomaton
from sklearn_seq.apfa._sample import Columns, WeightedRows, put_in_order
from sklearn_seq.apfa._search import select_graph
from sklearn_seq.exceptions import ApproximationWarning, EstimationWarning

_CHECKED_CELLS = 2**14  # Each round tunes the smoothing of its model on about so many cells.


def fit_with_gaps(rows: WeightedRows, settings: Settings) -> AutomatonFit:
    """Select a graph, estimate it by maximum likelihood, and smooth it."""
    columns, rule, chain, mass, verbose = settings
    _refuse_too_many_labels(rows, columns, rule)
    is_seen = columns.until_absorbed(rows.codes) >= 0
    _warn_of_neighbours_apart(is_seen, columns)
    neighbours = NeighbourCounts.from_rows(rows, columns)
    backoff, chain = estimate_chain(neighbours, columns, chain)

    observed, ordered_columns, old_codes = put_in_order(rows, columns)
    ordered = Settings(ordered_columns, rule, chain)
    completions, origin = _complete(observed, ordered, verbose)
    model, rule = _best_proposal(completions, observed, ordered)
    if mass is None:
        block = validated_columns(columns)
        in_block = Settings(ordered_columns.select(block), rule, chain)
        completed = observed.select(block), origin
        factor = cross_validate_factor(completions.select(block), in_block, completed)
        mass = factor * model.backoff.mass
    graph, log_likelihood = estimate_counts(model.graph, observed.codes, observed.weights)
    graph = _restore_labels(graph, old_codes, columns.sizes)

    # What fills an empty column is not estimated from it, so it has no parameters of its own.
    is_empty = is_seen.sum(axis=0) == 0
    n_free = np.diff(graph.first_edge)[:-1] - 1
    n_parameters = int(n_free[~is_empty[graph.stages()[:-1]]].sum())
    # With absorbing labels, the completions have drawn the empty columns from the pooled chain.
    is_filled = is_empty
    if is_empty.any() and not columns.absorbing:
        graph, is_filled = bridge_empty_columns(graph, is_empty, neighbours, columns)
        if settings.mass is None:  # A bridge is smooth already.
            mass = np.where(is_filled[:, None], np.minimum(mass, 1.0), mass)
    # Filling from the other columns is sound only if these were found to resemble each other.
    warn_of_empty_columns(is_empty & ~(is_filled & (chain.pooled_share > 0)), columns)
    model = SmoothedAutomaton(graph, backoff._replace(mass=mass))
    return AutomatonFit(model, log_likelihood, chain, n_parameters)


def _refuse_too_many_labels(rows: WeightedRows, columns: Columns, rule: MergeRule | None) -> None:
    """Try the search on a crude completion, so that a refusal does not wait for all the rounds."""
    crude = rows._replace(codes=np.maximum(rows.codes, 0))
    allowances = edge_allowances(crude.codes, columns, rule)
    if allowances[0] < np.inf:
        select_graph(crude, columns, rule, allowances)


def _complete(
    observed: WeightedRows, settings: Settings, verbose: bool
) -> tuple[WeightedRows, Ints]:
    """Complete the rows by stochastic EM. Also return the row that each completion belongs to.

    The first draws come from a chain. In each round, half of the incomplete cases are drawn anew
    from a model that has not seen them, so that a wrong guess cannot confirm itself. The columns
    are read forwards and backwards in turn, unless absorbing labels give time a direction.
    """
    rng = np.random.default_rng(0)
    columns, is_missing = settings.columns, observed.codes < 0
    # These count the cases of each row: those without a gap, and the others in two halves.
    n_whole = np.where(is_missing.any(axis=1), 0, observed.n_cases)
    n_incomplete = observed.n_cases - n_whole
    n_first = np.diff(n_incomplete.cumsum() // 2, prepend=0)
    halves = [n_first, n_incomplete - n_first]

    def draw(model: SmoothedAutomaton, n_cases: Ints, order: slice) -> tuple[WeightedRows, Ints]:
        """Complete so many cases of each row by a model that reads the columns in this order."""
        part = observed.part(n_cases)
        n_draws = _count_draws(part, columns.sizes)
        codes, row, count = model.draw_completions(part.codes[:, order], n_draws, rng)
        share = count / n_draws[row]
        n_drawn = np.maximum(1, (share * part.n_cases[row]).round().astype(np.int64))
        completions = WeightedRows(codes[:, order], share * part.weights[row], n_drawn)
        return completions, np.flatnonzero(n_cases)[row]

    forwards = slice(None)
    backwards = forwards if columns.absorbing else slice(None, None, -1)
    model = _chain_model(observed, settings)
    drawn = [draw(model, half, forwards) for half in halves]
    # Draws need a model that generalises, even if the fit itself is to merge nothing.
    rule = settings.rule or MergeRule(beagle=True, horizon=BEAGLE_HORIZON)
    rule = rule._replace(same_symbol=True)
    # The more cells are missing, the longer the draws take to forget the first chain.
    n_sweeps = 2 + int(4 * np.average(is_missing.mean(axis=1), weights=observed.weights) + 0.5)
    n_checked = max(100, _CHECKED_CELLS // len(columns.names))
    whole, factor = observed.part(n_whole), 1.0
    for turn in progress(range(2 * n_sweeps), verbose, "Filling missing cells", "round"):
        sweep, half = divmod(turn, 2)
        order = backwards if (n_sweeps - sweep) % 2 else forwards
        n_cases = halves[half]
        others = observed.part(observed.n_cases - n_cases).select(order)
        if n_cases.any() and len(others.codes):
            training = WeightedRows.join(whole, drawn[1 - half][0]).select(order)
            in_order = Settings(columns.select(order), rule, settings.chain)
            model = fit_automaton(training, others, in_order).model
            checked = observed.part(n_cases * ((n_cases > 0).cumsum() <= n_checked))
            factor = best_factor([(model, checked.select(order))], factor)
            drawn[half] = draw(model.with_mass(factor * model.backoff.mass), n_cases, order)
    parts, origins = zip((whole, np.flatnonzero(n_whole)), *drawn, strict=True)
    return WeightedRows.join(*parts), np.concatenate(origins)


def _chain_model(observed: WeightedRows, settings: Settings) -> SmoothedAutomaton:
    """The first-order chain of the neighbours that were observed together.

    Its graph has one node a stage and no counts, so that all probability comes from the backoff.
    """
    neighbours = NeighbourCounts.from_rows(observed, settings.columns)
    backoff, _ = estimate_chain(neighbours, settings.columns, settings.chain)
    node = np.arange(len(backoff.mass) + 2)
    zeros = np.zeros(len(backoff.mass))
    graph = Graph.from_edges(node, node[:-2], symbol=zeros, target=node[1:-1], count=zeros)
    return SmoothedAutomaton(graph, backoff._replace(mass=backoff.mass + 1))


def _best_proposal(
    completions: WeightedRows, observed: WeightedRows, settings: Settings
) -> tuple[SmoothedAutomaton, MergeRule | None]:
    """Search the completed rows, with larger penalties too, and let the observed cells decide.

    Completions repeat the sampling noise of the model that drew them. That inflates G² by up to
    the inverse of the share of the information that was observed. So the penalty is doubled until
    it has grown by as much, and the rule that wins is returned with its model.
    """
    rule = settings.rule
    if rule is None or rule.beagle:
        return fit_automaton(completions, observed, settings).model, rule
    # That share is taken as the least share of the rows that have three neighbouring columns.
    is_seen = np.pad(observed.codes >= 0, [(0, 0), (1, 1)], constant_values=True)
    has_three = is_seen[:, :-2] & is_seen[:, 1:-1] & is_seen[:, 2:]
    share = np.average(has_three, axis=0, weights=observed.weights).min()
    proposals = []
    for doublings in range(1 + round(-math.log2(max(share, 1 / 32)))):
        stricter = rule._replace(alpha=rule.alpha * 2**doublings)
        fit = fit_automaton(completions, observed, settings._replace(rule=stricter))
        criterion = rule.alpha * fit.n_parameters - 2 * fit.log_likelihood
        proposals.append((criterion, fit.model, stricter))
    return min(proposals, key=lambda proposal: proposal[0])[1:]


def _count_draws(rows: WeightedRows, sizes: Ints) -> Ints:
    """One draw per case, as far as memory allows. Equal draws are pooled, so it mostly does."""
    n_completions = np.exp(np.minimum((rows.codes < 0) @ np.log(sizes), 40))
    n_draws = rows.n_cases
    room = max(2 * len(rows.codes), batch_size(len(sizes)))
    while np.minimum(n_draws, n_completions).sum() > room:
        n_draws = (n_draws + 1) // 2
    if n_draws.sum() < rows.n_cases.sum() / 2:
        warn(
            "The rows with missing cells weigh too much to complete each unit by itself, so the "
            "automaton may have too many nodes. If sample_weight holds survey weights, pass "
            "weight_type='survey'.",
            ApproximationWarning,
        )
    return n_draws


def _restore_labels(graph: Graph, old_codes: list[Ints], sizes: Ints) -> Graph:
    """Undo `put_in_order`.

    In a column that was never observed, each edge becomes one for every label, with equal shares.
    """
    source = graph.sources()
    column = graph.stages()[source]
    n_kept = np.array([len(codes) for codes in old_codes])
    n_copies = np.where(n_kept, 1, sizes)[column]
    edge, symbol = expand_ranges(np.zeros_like(n_copies), n_copies)
    slot = graph.slots(n_kept.cumsum() - n_kept)
    is_observed = n_kept[column[edge]] > 0
    symbol[is_observed] = np.concatenate(old_codes)[slot[edge[is_observed]]]
    order = np.lexsort((symbol, source[edge]))
    edge, symbol = edge[order], symbol[order]
    count = (graph.count / n_copies)[edge]
    return Graph.from_edges(graph.first_node, source[edge], symbol, graph.target[edge], count)


def _warn_of_neighbours_apart(is_seen: Array, columns: Columns) -> None:
    varies = is_seen.any(axis=0) & (columns.sizes > 1)
    are_apart = varies[:-1] & varies[1:] & ~(is_seen[:, :-1] & is_seen[:, 1:]).any(axis=0)
    pairs = [tuple(columns.names[j : j + 2]) for j in np.flatnonzero(are_apart).tolist()]
    if pairs:
        warn(
            f"No row shows both of the columns {list_some(pairs)}, so the data do not identify "
            "how one follows the other. Fit the columns that are observed together, or use a "
            "homogeneous MarkovChain.",
            EstimationWarning,
        )
