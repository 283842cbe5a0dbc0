"""Parameters as DataFrames in the user's labels."""

import math
from collections.abc import Hashable, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from sklearn_seq._sequences import FIRST_LAG, POSITION, SYMBOL, ContextWindow, Covariate
from sklearn_seq._transitions.lag_mixture import LagMixture
from sklearn_seq._transitions.sizes import check_cells
from sklearn_seq._transitions.table import ContextTable
from sklearn_seq._utils.types import Array, Floats, Ints


class Labeller(NamedTuple):
    """The `labels` of the states and the `covariates` that the codes of a chain stand for."""

    window: ContextWindow
    labels: pd.Index
    covariates: Sequence[Covariate]

    @property
    def term_names(self) -> list[Hashable]:
        """The names of the lags and then of the covariates."""
        return [*(f"lag {lag}" for lag in self.window.lags), *(c.name for c in self.covariates)]

    def term_labels(self, term: int) -> pd.Index:
        """Return the values that a lag or covariate can take, as an index with its name."""
        covariate = term - len(self.window.lags)
        labels = self.labels if covariate < 0 else self.covariates[covariate].alphabet.to_index()
        return labels.rename(self.term_names[term])

    def context_index(self, events: Ints, columns: Sequence[int]) -> tuple[pd.Index, Ints]:
        """Return the sorted contexts, oldest lag first, and the order that so sorts `events`."""
        window = self.window
        shown = [POSITION, *reversed(window.lag_columns), *window.covariate_columns]
        shown = [column for column in shown if column in columns]
        if not shown:
            return pd.Index(["any"] * len(events), name="context"), np.arange(len(events))
        order = np.lexsort(events[:, shown[::-1]].T)
        levels = [self._decode(events[order, column], column) for column in shown]
        return (levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)), order

    def is_absorbed(self, contexts: pd.Index) -> Array:
        """Mark the rows of one of these tables that follow an absorbing label, and are certain."""
        absorbing = self.labels[list(self.window.absorbing)]
        found = np.zeros(len(contexts), dtype=bool)
        for name in {"lag", *self.term_names[: len(self.window.lags)]}.intersection(contexts.names):
            found |= contexts.get_level_values(name).isin(absorbing)
        return found

    def frame(self, table: ContextTable, values: Floats) -> pd.DataFrame:
        """Lay out a value for each transition, with a row per context and a column per label."""
        index, order = self.context_index(table.contexts, table.columns)
        matrix = table.spread(values)[order]
        if not table.is_large:
            return pd.DataFrame(matrix.toarray(), index, self.labels)
        columns = matrix.tocsc()
        arrays = {
            j: pd.arrays.SparseArray.from_spmatrix(columns[:, [j]]) for j in range(table.n_symbols)
        }
        return pd.DataFrame(arrays, index).set_axis(self.labels, axis=1)

    def compact_frame(self, table: ContextTable, regime: int) -> pd.DataFrame:
        """Return the probabilities as `frame` does, or a row per transition if they are many."""
        if not table.is_large:
            return self.frame(table, table.proba[regime])
        index, order = self.context_index(table.events, table.columns)
        labels = self.labels.take(table.events[order, SYMBOL])
        return pd.DataFrame({"next": labels, "probability": table.proba[regime, order]}, index)

    def weights(self, mixture: LagMixture, regime: int) -> pd.Series:
        index = pd.Index(self.term_names, name="term", tupleize_cols=False)
        return pd.Series(mixture.weights[regime], index, name="weight")

    def matrices(self, mixture: LagMixture, regime: int) -> dict[int, tuple[str, pd.DataFrame]]:
        """Return the name and the content of each matrix, by the first term that uses it."""
        _, terms, n_users = np.unique(mixture.first_row, return_index=True, return_counts=True)
        found = {}
        for term, is_shared in zip(terms.tolist(), n_users > 1, strict=True):
            index = self.term_labels(term)
            name = index.name if term < len(self.window.lags) else f"covariate {index.name}"
            if is_shared:
                name, index = "all lags", index.rename("lag")
            matrix = mixture.matrices[regime, mixture.rows_of(term)]
            found[term] = name, pd.DataFrame(matrix, index, self.labels, copy=True)
        return found

    def implied(self, mixture: LagMixture, regime: int) -> tuple[pd.DataFrame, Floats]:
        """Return the table of all contexts, and the weighted mean of the totals behind each row."""
        sizes = self.window.term_sizes.tolist()
        n_contexts = math.prod(sizes)
        remedy = "Use predict_next_proba for the contexts you need."
        check_cells("The implied table", n_contexts * len(self.labels), remedy)
        events = np.zeros((n_contexts, FIRST_LAG + len(sizes)), dtype=np.int32)
        table = np.zeros((n_contexts, len(self.labels)))
        totals = np.zeros(n_contexts)
        digits = np.arange(n_contexts)  # The number of a context has a digit for each term.
        for term, weight in enumerate(mixture.weights[regime]):
            digits, values = np.divmod(digits, sizes[term])
            events[:, FIRST_LAG + term] = values
            table += weight * mixture.matrices[regime, mixture.first_row[term] + values]
            totals += weight * mixture.totals[regime, mixture.first_row[term] + values]
        for column, code in product(reversed(self.window.lag_columns), self.window.absorbing):
            table[events[:, column] == code] = np.arange(len(self.labels)) == code
        index, order = self.context_index(events, self.window.columns())
        return pd.DataFrame(table[order], index, self.labels), totals[order]

    def _decode(self, codes: Ints, column: int) -> pd.Index:
        if column == POSITION:
            return pd.Index(codes, dtype=np.int64, name="position")
        labels = self.term_labels(column - FIRST_LAG)
        if codes.min(initial=0) >= 0:
            return labels.take(codes)
        extra = [*labels, "(missing)", "(start)"]  # FORGOTTEN and START count from the end.
        return pd.Index(extra, dtype=object, name=labels.name, tupleize_cols=False).take(codes)
