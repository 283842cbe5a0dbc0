"""The interaction coefficients of a log-linear model, and which of them the data determine."""

import math
from itertools import product

import numpy as np
import pandas as pd

from sklearn_seq._utils.checks import check_choice, list_some
from sklearn_seq._utils.limits import BudgetError, check_memory
from sklearn_seq._utils.types import Floats
from sklearn_seq.graphical._data import Cases, MixedEncoder
from sklearn_seq.graphical._discrete.information import Indicators, TableInformation, Tables
from sklearn_seq.graphical._discrete.network import Network
from sklearn_seq.graphical._discrete.tables import log
from sklearn_seq.graphical._formula import write_formula
from sklearn_seq.graphical._sets import is_subset, members, set_of, subsets, union
from sklearn_seq.graphical._structure import Structure

# Finding the coefficients that the data determine gets this share of the budget of work, unless
# errors are asked for. Beyond it, `_well_supported` is a cheap and cautious stand-in.
COEFFICIENT_SHARE = 1 / 8
# A cell is all but empty if it is fitted with less than this share of the lightest row's weight.
_NEGLIGIBLE = 1e-4


def tabulate_coefficients(
    network: Network,
    structure: Structure,
    cases: Cases,
    encoder: MixedEncoder,
    coding: str,
    with_errors: bool,
) -> tuple[pd.DataFrame, str]:
    """Return the table of coefficients, and a notice if some of them could not be estimated.

    A coefficient is finite only if all maxima of the likelihood agree on it. In a closed form that
    shows in the tables, and otherwise in the flat directions of the information.
    """
    check_choice("coding", coding, ["reference", "sum"])
    remedy = "Look at margins with query or fitted_counts."
    check_memory(512 * structure.dimension, "The table of coefficients", remedy)
    expansion = _Expansion(structure, coding)
    is_closed = structure.is_decomposable and not cases.with_gaps
    values, is_certain = expansion.of(_log_tables(network))[:, 0], True
    if with_errors or not is_closed:
        try:
            share = 1.0 if with_errors else COEFFICIENT_SHARE
            information = TableInformation(Indicators(network, structure, share), cases)
            # Under structural zeros, the conditional tables hold terms that the model lacks.
            if not is_closed and (information.flat.size or structure.zeros):
                values = _estimable(information, expansion)
        except BudgetError:
            if with_errors or structure.zeros:
                raise
            values, is_certain = _well_supported(network, structure, cases, expansion), False
    values[0] += math.log(cases.total)

    skip = int(coding == "reference")  # the first label
    rows = [
        (encoder.named(term), labels)
        for term in expansion.terms
        for labels in product(*(encoder.alphabets[v].labels[skip:] for v in term))
    ]
    table = pd.DataFrame(rows, columns=["term", "labels"]).assign(coefficient=values)
    is_finite = np.isfinite(values)
    if with_errors:
        table["std_error"] = np.where(is_finite, _errors(information, cases, expansion), np.nan)
    if is_finite.all():
        return table, ""
    where = dict.fromkeys(write_formula([t]) or "(intercept)" for t in table["term"][~is_finite])
    return table, (
        f"The maximum-likelihood estimate {'does' if is_certain else 'may'} not exist for "
        f"{(~is_finite).sum():,} of the {len(table):,} coefficients, in {list_some(where)}: "
        "the cells that would determine them are empty. They are infinite or NaN. Merge rare "
        "labels, drop these terms, or put a common label first in categories."
    )


class _Expansion:
    """Rewrites sums of tables as coefficients of `terms`, the interactions of a model.

    Under "reference" coding an interaction leaves out the first label of each variable, where it
    is zero. Under "sum" coding it has all labels, and sums to zero along each axis. The empty
    interaction is the constant, and a variable with one label is in none.
    """

    def __init__(self, structure: Structure, coding: str) -> None:
        self._structure, self._coding = structure, coding
        varying = set_of(v for v, size in enumerate(structure.sizes) if size > 1)
        self.terms = subsets(term & varying for term in structure.terms)

    def of(self, tables: Tables) -> Floats:
        """Return a row per coefficient, and a column per function that the tables add up to."""
        sizes, terms_with = self._structure.sizes, self._structure.terms_with
        found: dict[tuple[int, ...], Floats] = {}
        with np.errstate(invalid="ignore"):
            for variables, table in tables:
                varying = [v for v in variables if sizes[v] > 1]
                table = table.reshape([*(sizes[v] for v in varying), table.shape[-1]])
                table = self._contrasts(table.transpose([*np.argsort(varying), len(varying)]))
                varying.sort()
                for term in subsets(t & set_of(varying) for v in varying for t in terms_with[v]):
                    part = table[tuple(slice(1, None) if v in term else 0 for v in varying)]
                    found[term] = found.get(term, 0.0) + part
            return np.vstack([self._as_rows(found[term]) for term in self.terms])

    def _contrasts(self, table: Floats) -> Floats:
        """Along each axis but the last, put the baseline first and then the departures from it."""
        for axis in range(table.ndim - 1):
            labels = np.moveaxis(table, axis, 0)
            base = labels[:1] if self._coding == "reference" else labels.mean(axis=0, keepdims=True)
            table = np.moveaxis(np.concatenate([base, labels[1:] - base]), 0, axis)
        return table

    def _as_rows(self, effects: Floats) -> Floats:
        """Flatten an interaction's effects, after adding those of first labels in "sum" coding."""
        for axis in range(effects.ndim - 1) if self._coding == "sum" else ():
            effects = np.concatenate([-effects.sum(axis=axis, keepdims=True), effects], axis=axis)
        return effects.reshape(math.prod(effects.shape[:-1]), effects.shape[-1])


def _log_tables(network: Network, floor: float = 0.0) -> Tables:
    """Take logarithms of the conditional tables, whose rows for impossible parents are unknown.

    A cell is impossible if its probability is at most `floor`.
    """
    tables: Tables = []
    possible = network.split(network.tables * (network.margins > floor))
    for family, table in zip(network.families, possible, strict=True):
        rows = table.reshape(-1, network.sizes[family[-1]])
        logs = np.where(rows.any(axis=1, keepdims=True), log(rows), np.nan)
        tables.append((family, logs.reshape(-1, 1)))
    return tables


def _estimable(information: TableInformation, expansion: _Expansion) -> Floats:
    """Find the coefficients, with NaN for those that change along a flat direction."""
    drift = expansion.of(information.indicators.tables(information.flat))
    values = expansion.of(information.indicators.estimate())[:, 0]
    return np.where(np.linalg.norm(drift, axis=1) > information.error, np.nan, values)


def _well_supported(
    network: Network, structure: Structure, cases: Cases, expansion: _Expansion
) -> Floats:
    """Find the coefficients of a model that is too large to analyse, and give up doubtful ones.

    A coefficient is doubtful if it needs a cell that no row shows or that is fitted as all but
    empty, or if it is fitted together with a term that no row shows.
    """
    tables = _log_tables(network, floor=_NEGLIGIBLE * cases.weights.min() / cases.total)
    counts = {term: cases.counts(members(term))[:, None] for term in structure.terms}
    hidden = union(structure.core(term) for term in counts if not counts[term].any())
    for term, table in counts.items():
        is_doubtful = (table == 0) | is_subset(term, hidden)
        tables.append((tuple(members(term)), np.where(is_doubtful, np.nan, 0.0)))
    return expansion.of(tables)[:, 0]


def _errors(information: TableInformation, cases: Cases, expansion: _Expansion) -> Floats:
    """Find the errors from the observed information, or sandwich errors for a survey.

    The constant's includes that of the total, as in a Poisson regression.
    """
    deviations = information.deviations()
    loadings = expansion.of(information.indicators.tables(deviations))
    loadings = np.column_stack([loadings, np.eye(len(loadings), 1) / math.sqrt(cases.total)])
    if cases.squared_weights is None:
        return np.linalg.norm(loadings, axis=1)
    products = information.score_products(deviations, cases.squared_weights)
    return np.sqrt(np.maximum((loadings @ products * loadings).sum(axis=1), 0.0))
