"""Warnings about what a fit or a test cannot tell from its data."""

from collections.abc import Iterable, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from sklearn_seq._utils.checks import list_some
from sklearn_seq._utils.warn import warn
from sklearn_seq.exceptions import (
    ConvergenceWarning,
    EstimationWarning,
    InputWarning,
    SparseDataWarning,
)
from sklearn_seq.graphical._data import Cases, MixedEncoder
from sklearn_seq.graphical._discrete import ratio
from sklearn_seq.graphical._formula import write_formula
from sklearn_seq.graphical._limits import ENOUGH_ROWS
from sklearn_seq.graphical._sets import Edge, members, set_of
from sklearn_seq.graphical._structure import Structure


def list_sets(encoder: MixedEncoder, sets: Iterable[Sequence[int]]) -> str:
    """Name the first few of some edges or interactions, as a formula would."""
    return list_some(write_formula([encoder.named(variables)]) for variables in sets)


def add_notice(figures: dict[str, Any], notice: str) -> None:
    """Append to the notice among the figures of a summary."""
    if notice:
        figures["notice"] = f"{figures.get('notice', '')} {notice}".strip()


def warn_unless_converged(converged: bool, subject: str, max_iter: int) -> None:
    if not converged:
        warn(
            f"{subject} did not converge in max_iter={max_iter} iterations. Raise max_iter or tol. "
            "EM with more parameters than observed cells also stops at the budget of work, which "
            "sklearn_seq.config_context sets.",
            ConvergenceWarning,
        )


def warn_if_weights_undeclared(cases: Cases) -> None:
    if cases.has_undeclared_weights:
        warn(
            "sample_weight is not whole, and these errors and tests take it as counts of cases. "
            "For a survey's weights they are not valid: pass weight_type='survey', which corrects "
            "them. If the weights are counts, pass weight_type='count'.",
            InputWarning,
        )


def warn_if_sparse(n_cases: float, df: float) -> None:
    """Warn unless a table has the five cases per degree of freedom that the χ² law wants."""
    if n_cases < 5 * df:
        warn(
            f"The table has {n_cases:,.0f} cases for {df:,.0f} degrees of freedom, too few to "
            "trust the χ² p-value. Use ci_test with method='monte_carlo', or merge labels.",
            SparseDataWarning,
        )


def warn_if_never_together(edges: Sequence[Edge], cases: Cases, encoder: MixedEncoder) -> None:
    apart = cases.never_together(edges)
    if apart:
        warn(
            f"No row has both columns of {list_sets(encoder, apart)}, so the data may not "
            "determine their interaction. Leave such edges out.",
            EstimationWarning,
        )


def warn_of_gaps(structure: Structure, cases: Cases, encoder: MixedEncoder) -> None:
    """Name each part of a model that the missing cells hide."""
    if cases.with_gaps:
        warn_if_never_together(structure.edges(), cases, encoder)
        _warn_of_empty_columns(structure, cases)
        _warn_of_hidden_interactions(structure, cases, encoder)
        _warn_of_hidden_means(structure, cases)


def _warn_of_empty_columns(structure: Structure, cases: Cases) -> None:
    """Name the isolated columns that have labels but no observed cell.

    One with an edge is named with its interactions, and one without labels is never given a value.
    """
    empty = [
        v
        for v, size in enumerate(cases.sizes)
        if size > 1 and not structure.graph[v] and not cases.observed[v].any()
    ]
    if empty:
        warn(
            f"Column {cases.list_names(set_of(empty))} has no observed cell, so the model gives "
            "its labels equal probability, and what it imputes or samples there is no estimate. "
            "Drop it. If it is a wave of a panel, MarkovChain fills it from the other waves.",
            EstimationWarning,
        )


def _warn_of_hidden_interactions(structure: Structure, cases: Cases, encoder: MixedEncoder) -> None:
    """Name the interactions that no row shows, or that no row with some label shows."""
    # A row weighs 1 among counts. Other weights are pooled, so this is a guess at a typical one.
    row_weight = max(cases.weights.min(), min(cases.weights.mean(), 1.0))
    hidden = []
    for variables in structure.discrete_terms:
        term = [v for v in members(variables) if cases.sizes[v] > 1 or not cases.observed[v].any()]
        if len(term) < 2 or not set_of(term) & cases.with_gaps:
            continue
        name = write_formula([encoder.named(term)])
        table = cases.counts(term).reshape([cases.sizes[v] for v in term])
        if not table.any() and not cases.never_together(combinations(term, 2)):
            hidden.append(name)
        for axis, v in enumerate(term):
            is_shown = np.moveaxis(table, axis, 0).reshape(cases.sizes[v], -1).any(axis=1)
            margin = cases.counts([v])
            expected = ratio(margin * table.sum(), margin.sum())  # if the gaps were random
            for code in np.flatnonzero(~is_shown & (expected > ENOUGH_ROWS * row_weight)):
                label = encoder.alphabets[v].labels[code]
                hidden.append(f"{name} where {cases.names[v]} is {label}")
    if hidden:
        warn(
            f"No row shows all the columns of {list_some(hidden)}, so the data may not "
            "identify these interactions, and other values may fit as well as those found. "
            "Drop them, or use missing='category' if a gap means that a column does not apply.",
            EstimationWarning,
        )


def _warn_of_hidden_means(structure: Structure, cases: Cases) -> None:
    """Name the continuous columns that are missing throughout an occupied cell of their terms."""
    for term in structure.terms:
        labels, number = term & structure.discrete, term & structure.continuous
        if not labels or not number & cases.with_gaps:
            continue
        cells, _ = cases.group_rows(members(labels))
        shown = cells[cases.rows_with(term)]
        if term.bit_count() == 2 and not len(shown):
            continue  # It has been named as an edge that no row has.
        if len(np.setdiff1d(cells[cells >= 0], shown)):
            warn(
                f"Column {cases.list_names(number)} is missing in every row of some cell of "
                f"{cases.list_names(labels)}, so its mean there is no estimate. Merge labels, or "
                "leave those rows out.",
                EstimationWarning,
            )
