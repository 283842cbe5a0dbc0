"""The Fisher information of a log-linear model, and the directions in which it has none.

The parameters are those of the indicators T of some cells of the terms, chosen to be a basis.
Complete rows have the information Cov(T) each, and a row with gaps has Cov(T | row) less (Louis,
1982). Both come from propagation, so the full table is not built.
"""

import math
from contextlib import suppress
from functools import cached_property
from itertools import product

import numpy as np
from scipy import sparse

from sklearn_seq._utils.blas import one_blas_thread
from sklearn_seq._utils.limits import BudgetError, check_work
from sklearn_seq._utils.types import Floats, Ints
from sklearn_seq.graphical._data import Cases
from sklearn_seq.graphical._discrete.network import Network
from sklearn_seq.graphical._discrete.tables import Projection, agreement, cell_codes
from sklearn_seq.graphical._limits import STEPS_PER_CELL, batches, check_information_size
from sklearn_seq.graphical._sets import members
from sklearn_seq.graphical._structure import Structure

_ROUNDING = 1e-13  # Rounding leaves eigenvalues of about this size where the true ones are 0.
# Every fit counts its estimable parameters unasked, so that gets this share of the budget of work,
# which is about a second.
_FITTING_SHARE = 1 / 64

Tables = list[tuple[tuple[int, ...], Floats]]
"""Functions that are sums of tables: the variables of each table, and its values.

The values have a row per cell and a column per function.
"""


class Indicators:
    """The indicators T, one for each parameter, and their moments under a fitted network.

    A parameter belongs to a set of labels, none of them the first of its variable. It gets the
    first cell of a term that has these labels, and otherwise first labels only. `cells` has those
    cells as rows of codes, and `terms` has their positions in each term's table.

    The analysis may take this `share` of the budget of work, and is refused beyond it.
    """

    def __init__(self, network: Network, structure: Structure, share: float) -> None:
        check_information_size(structure.dimension, share)
        self.network, self._share = network, share
        self.terms: dict[tuple[int, ...], list[int]] = {(*members(t),): [] for t in structure.terms}
        self.cells = np.full((structure.dimension, len(network.sizes)), -1, dtype=np.int32)
        taken: set[tuple[tuple[int, int], ...]] = set()
        for term, positions in self.terms.items():
            for position, codes in enumerate(product(*(range(network.sizes[v]) for v in term))):
                labels = tuple((v, code) for v, code in zip(term, codes, strict=True) if code)
                if labels and labels not in taken:
                    self.cells[len(taken), term] = codes
                    positions.append(position)
                    taken.add(labels)
        self.log_tables = np.log(np.where(network.tables > 0, network.tables, 1.0))

    @cached_property
    def _unconditional(self) -> tuple[Floats, Floats]:
        return self.moments(cell_codes((), self.network.sizes), np.ones(1))

    @property
    def mean(self) -> Floats:
        return self._unconditional[0]

    @property
    def covariance(self) -> Floats:
        return self._unconditional[1][:, :-1]

    @cached_property
    def design(self) -> sparse.csr_array:
        """The map from counts, laid out like the network's tables, to sums of T and of log P."""
        network, rows = self.network, []
        for term, positions in self.terms.items():
            k = network.last_node(term)
            cells = Projection.between(network.families[k], term, network.sizes).cells()
            rows += [network.offsets[k] + np.flatnonzero(cells == cell) for cell in positions]
        rows.append(np.arange(len(network.tables)))
        starts = np.cumsum([0, *map(len, rows)])
        values = np.append(np.ones(starts[-2]), self.log_tables)
        return sparse.csr_array((values, np.concatenate(rows), starts))

    def moments(self, rows: Ints, weights: Floats) -> tuple[Floats, Floats]:
        """Sum E(T | row) and Cov(T | row) by weight, with E(T·log P | row) as a last column."""
        network, n = self.network, len(self.cells)
        check_work(
            STEPS_PER_CELL * n * max(len(network.tables), network.cost(rows)) / self._share,
            "The information of this model",
            "Fit fewer columns, or use inference.bootstrap.",
        )
        mean, covariance = np.zeros(n), np.zeros((n, n + 1))
        for batch in batches(len(rows), 8 * n):
            codes, weight = rows[batch], weights[batch]
            chances = self.chances(codes)
            for i, cell in enumerate(self.cells):  # E(T_i·T | row) = P(T_i | row)·E(T | row, T_i)
                agree = np.flatnonzero(chances[i])
                joint = np.maximum(codes[agree], cell)
                found = network.infer(joint, weight[agree] * chances[i, agree])
                covariance[i] += self.design @ found.counts
            mean += chances @ weight
            covariance[:, :-1] -= chances * weight @ chances.T
        return mean, covariance

    def chances(self, rows: Ints) -> Floats:
        """Find E(T | row), with a row per parameter and a column per row of codes."""
        log_proba = self.network.infer(rows).log_proba
        found = np.zeros((len(self.cells), len(rows)))
        for i, agree in enumerate(agreement(self.cells, rows)):
            joint = np.maximum(rows[agree], self.cells[i])
            found[i, agree] = np.exp(self.network.infer(joint).log_proba - log_proba[agree])
        return found

    def tables(self, vectors: Floats) -> Tables:
        """Write out what each column of parameters adds to log P, with the constant it needs."""
        found: Tables = [((), -self.mean[None] @ vectors)]
        for term, positions in self.terms.items():
            table = np.zeros((math.prod(self.network.sizes[v] for v in term), vectors.shape[1]))
            table[positions], vectors = np.split(vectors, [len(positions)])
            found.append((term, table))
        return found

    def estimate(self) -> Tables:
        """Find finite tables that add up to log P wherever it is finite, by regressing it on T."""
        mean_log = float(self.network.margins @ self.log_tables)
        with_log = self._unconditional[1][:, -1] - self.mean * mean_log  # Cov(T, log P)
        values, axes = np.linalg.eigh(self.covariance)
        axes, values = axes[:, values > _ROUNDING], values[values > _ROUNDING]
        parameters = axes @ (with_log @ axes / values)
        return [*self.tables(parameters[:, None]), ((), np.array([[mean_log]]))]


class TableInformation:
    """What some cases tell about the parameters of a network that was fitted to them.

    The columns of `flat` span the changes of the parameters that leave the likelihood as it is:
    there the maximum lies at infinity, or on a ridge. They are accurate to about `error`, so a
    coefficient that they move by less does not move.
    """

    def __init__(self, indicators: Indicators, cases: Cases) -> None:
        self.indicators, self._cases = indicators, cases
        self.flat, self.error = self._directions_left_open(), 0.0
        if self.flat.size:
            # Where probabilities tend to zero, the curvature shrinks with them, and so does the
            # slope that the iterations have left. A curvature must be clearly above that slope.
            slope = np.linalg.norm(self._slope() @ self.flat)
            curvature, axes = np.linalg.eigh(self.flat.T @ self._observed @ self.flat)
            is_flat = curvature <= 10 * math.sqrt(len(indicators.terms)) * slope + 10 * _ROUNDING
            noise = np.abs(curvature[is_flat]).max(initial=0.0) + _ROUNDING
            self.error = np.clip(100 * noise / curvature[~is_flat].min(initial=1.0), 1e-7, 1e-3)
            self.flat = self.flat @ axes[:, is_flat]

    @cached_property
    def _observed(self) -> Floats:
        """The information per unit of weight."""
        cases, complete = self._cases, self.indicators.covariance
        if not cases.with_gaps:
            return complete
        gappy = ~cases.rows_with(cases.with_gaps)
        lost = self.indicators.moments(cases.codes.T[gappy], cases.weights[gappy] / cases.total)[1]
        return complete - lost[:, :-1]

    def deviations(self) -> Floats:
        """Find independent errors of the parameters, as columns, in all but the flat directions."""
        rest = np.linalg.qr(self.flat, mode="complete")[0][:, self.flat.shape[1] :]
        curvature, axes = np.linalg.eigh(rest.T @ self._observed @ rest)
        if (curvature <= 0).any():
            raise ValueError(
                "The fit is not at a maximum of the likelihood, so it has no standard errors. "
                "Refit with a higher max_iter or a lower tol."
            )
        return rest @ axes / np.sqrt(curvature * self._cases.total)

    def score_products(self, deviations: Floats, squared_weights: Floats) -> Floats:
        """Sum w²·zzᵀ, where z has a row's scores along the `deviations` and then that of the total.

        This is the middle of the sandwich estimate of variance. Counts make it the identity.
        """
        rows, products = self._cases.codes.T, np.zeros((deviations.shape[1] + 1,) * 2)
        for batch in batches(len(rows), 8 * len(deviations)):
            scores = (self.indicators.chances(rows[batch]).T - self.indicators.mean) @ deviations
            scores = np.column_stack([scores, np.full(len(scores), self._cases.total**-0.5)])
            products += (scores.T * squared_weights[batch]) @ scores
        return products

    def _slope(self) -> Floats:
        """Find the gradient of the log-likelihood, per unit of weight."""
        cases, indicators = self._cases, self.indicators
        if cases.with_gaps:
            counts = indicators.network.infer(cases.codes.T, cases.weights).counts
            sums = (indicators.design @ counts)[:-1]
        else:
            sums = np.concatenate([cases.counts(t)[kept] for t, kept in indicators.terms.items()])
        return sums / cases.total - indicators.mean

    def _directions_left_open(self) -> Floats:
        """Find the directions along which all complete rows score alike. Only these can be flat.

        A few thousand rows are looked at. The others could only close more of the directions, and
        the curvature decides about those anyway.
        """
        codes = self._cases.codes.T
        complete = np.flatnonzero((codes >= 0).all(axis=1))
        design = agreement(self.indicators.cells, codes[complete[:: 1 + len(complete) // 5000]])
        differences = np.subtract(design, design[:, :1], dtype=np.float32)
        gram = (differences @ differences.T).astype(np.float64)  # Its entries are exact.
        spread, axes = np.linalg.eigh(gram)
        return axes[:, spread <= _ROUNDING * spread.max(initial=1.0)]


def rank_on_support(network: Network, structure: Structure, share: float = 1.0) -> int:
    """Find the dimension of a model on the cells to which a network gives any probability."""
    if network.tables.all():
        return structure.dimension
    is_possible = network.split(np.sign(network.tables))
    even = Network.from_counts(network.sizes, network.families, is_possible)
    variances = np.linalg.eigvalsh(Indicators(even, structure, share).covariance)
    return int((variances > 10 * _ROUNDING).sum())


@one_blas_thread()
def count_estimable(
    network: Network, structure: Structure, cases: Cases
) -> tuple[int | None, bool]:
    """Find the dimension on the cells that are fitted above zero, or None if that is too costly.

    Also tell whether the fit tends to zero in cells that no empty margin rules out. If that is too
    costly to find out here, the coefficients still show it.
    """
    rank = None
    with suppress(BudgetError):
        rank = rank_on_support(network, structure, _FITTING_SHARE)
        if not cases.with_gaps:
            indicators = Indicators(network, structure, _FITTING_SHARE)
            n_estimable = structure.dimension - TableInformation(indicators, cases).flat.shape[1]
            return min(rank, n_estimable), n_estimable < rank
    return rank, False
