"""Searches that are refused, because they would exceed the budget of memory or of work."""

from collections.abc import Hashable

import numpy as np

from sklearn_seq._utils.limits import BudgetError, budgets, check_memory, check_work
from sklearn_seq._utils.types import Floats, Ints
from sklearn_seq.apfa._merge_scores import MergeRule
from sklearn_seq.apfa._sample import Columns

_STEPS_PER_EDGE = 15  # A comparison of two nodes takes about so long for each of their edges.


def edge_allowances(codes: Ints, columns: Columns, rule: MergeRule | None) -> Floats:
    """How many edges the comparisons of each stage may pass, besides what earlier stages left.

    Each label opens a node, and every pair of them is compared. That is quick if the labels have
    futures of their own. If they merge, each merge repeats the comparisons over ever more edges,
    and the time is cubic. Only the search can tell which, so its first stages have to show it.
    The allowances are infinite unless a table has very many labels.
    """
    allowances = np.full(codes.shape[1], np.inf)
    if rule is None or rule.same_symbol or codes.max() < 100:
        return allowances
    work = budgets().work
    n_labels = np.array([np.count_nonzero(np.bincount(column)) for column in codes.T], dtype=float)
    n_pairs = n_labels[:-1] ** 2 / 2
    if n_pairs.sum() * (130 if rule.beagle else 400) > work:  # These are the steps for one pair.
        worst = n_pairs.argmax()
        raise too_many_labels(codes[:, worst], columns.names[worst])
    # If all labels merge, a node can have an edge for each label of the next column.
    worst_case = 6 * n_pairs * (200 + n_labels[1:])
    if worst_case.sum() > work:
        # Each stage adds its share of the work, but the first has at least an eighth to start on.
        shares = np.maximum(worst_case.cumsum() / worst_case.sum(), 1 / 8)
        allowances[:-1] = work / _STEPS_PER_EDGE * np.diff(shares, prepend=0)
    return allowances


def too_many_labels(codes: Ints, name: Hashable) -> BudgetError:
    return BudgetError(
        f"Column {name!r} has {len(np.unique(codes)):,} labels, and the search compares all pairs "
        f"of labels, which would exceed the budget of work, {budgets().work:.1e} steps. Drop "
        "identifiers, pool rare labels, pass same_symbol=True, or use MarkovChain. To raise the "
        "budget, use sklearn_seq.config_context(work=...)."
    )


def check_size(n_edges: int) -> None:
    check_memory(
        256 * n_edges,  # while the graph is assembled and smoothed
        f"An automaton of at least {n_edges:,} edges",
        "Merge more (criterion='bic', or a larger alpha or beagle_m), or use fewer columns.",
    )


def check_width(n_nodes: int, column: Hashable) -> None:
    check_work(
        24 * n_nodes**2,
        f"Column {column!r} opens {n_nodes:,} nodes, and comparing their pairs",
        "Drop the column if it is an identifier, pool its rare labels, or merge more "
        "(criterion='bic', or a larger alpha or beagle_m).",
    )
