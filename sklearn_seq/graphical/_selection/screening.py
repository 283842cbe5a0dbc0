"""Edge tests for a search, with cheap prospects that spare it the fits of hopeless candidates."""

import math
from collections.abc import Sequence
from functools import cache, cached_property
from typing import NamedTuple, Self

import numpy as np

from sklearn_seq._utils.types import Floats
from sklearn_seq.graphical._continuous import adjacency, deviance_bounds
from sklearn_seq.graphical._data import Cases
from sklearn_seq.graphical._joint import JointFit, fit_model
from sklearn_seq.graphical._limits import ENOUGH_ROWS, OutOfReachError, SolverOptions
from sklearn_seq.graphical._selection.edge_tests import EdgeTester
from sklearn_seq.graphical._sets import Edge, VariableSet, members, set_of
from sklearn_seq.graphical._structure import Structure

_MOST_INFLUENCE = 5.0
"""A candidate is skipped only if it would lose even with this margin for the incomplete rows.

It is a number of standard errors of their noise, or a multiple of their share of the information.
With 1, a search can miss the best step; a wider margin than 5 only costs fits.
"""


class Prospects(NamedTuple):
    """What is known of the tests of some edges before they are made.

    `likely` is a guess at each statistic. `best` is the highest to expect of an addition, and the
    lowest of a deletion.
    """

    likely: Floats
    best: Floats
    df: Floats


class ScreeningTester(EdgeTester):
    """Estimates each test on incomplete rows from the rows that have the variables it needs."""

    def __init__(self, cases: Cases, options: SolverOptions, max_order: int | None) -> None:
        super().__init__(cases, options, max_order)
        self._share_with = cache(cases.share_with)

    @cached_property
    def _on_complete_rows(self) -> Self:
        return type(self)(self.cases.complete_rows(), self.options, self.max_order)

    def prospects(self, structure: Structure, edges: Sequence[Edge]) -> Prospects | None:
        """Return None for complete rows, on which an estimate would cost as much as the test."""
        if not self.cases.with_gaps:
            return None
        return Prospects(*np.transpose([self._estimate(structure, *edge) for edge in edges]))

    def _estimate(self, structure: Structure, u: int, v: int) -> tuple[float, float, float]:
        """Find the prospects of one test.

        The root of a deviance behaves like a z-score, so the allowances are added to that. They
        are generous and not strict bounds. Where nothing can be said, the bound rules out nothing.
        """
        adding, host = not structure.has_edge(u, v), self.host(structure, u, v)
        unbounded = math.inf if adding else 0.0
        is_rough = host is None and self._share_with(structure.variables) < 0.5
        if is_rough:  # Few rows are complete, so the neighbours of one end stand for the rest.
            near = min(structure.graph[u], structure.graph[v], key=int.bit_count)
            if v < len(structure.sizes):  # A table can only be sliced by discrete variables.
                near &= structure.discrete
            host = near | set_of((u, v))
        kept = self._share_with(host or structure.variables)
        if not kept:
            return 0.0, unbounded, 1
        try:
            if host:
                test = self.in_margin(u, v, host)
            else:
                test = self._on_complete_rows.test(structure, u, v)
        except ValueError:  # The test itself is made instead, and meets any fault of the data.
            return 0.0, unbounded, 1
        if is_rough:
            return test.statistic, unbounded, test.df
        # The rows left out add their share of the signal, and their own noise.
        odds = max(1 / kept - 1, 0.0)
        root, noise = math.sqrt(test.statistic), _MOST_INFLUENCE * math.sqrt(odds)
        if adding:
            return test.statistic, (root * math.sqrt(1 + odds) + noise) ** 2, test.df
        # If values decide which rows are complete, these can show an edge that is not there.
        noise += 3 * odds * math.sqrt(self.cases.total)
        df = structure.dimension - structure.toggled(u, v).dimension if host else test.df
        return test.statistic, max(root - noise, 0.0) ** 2, df


class GaussianTester(ScreeningTester):
    """Bounds all tests of a Gaussian model at once, and starts each fit from the current one."""

    def __init__(self, cases: Cases, options: SolverOptions, max_order: int | None) -> None:
        super().__init__(cases, options, max_order)
        self._current: JointFit | None = None
        self._neighbours: dict[Structure, JointFit] = {}

    def prospects(self, structure: Structure, edges: Sequence[Edge]) -> Prospects:
        """Bound the tests on the covariance that the current model expects of complete rows.

        With gaps, that understates the gain of an addition, and overstates the loss of a deletion,
        by the share of the information that is missing.
        """
        fit = self._move_to(structure)
        pattern, pairs = adjacency(structure), tuple(np.transpose(edges))
        sample, precision = fit.sums.moments[0].within(), fit.distribution.blocks[0].precision
        bounds = self.cases.total * np.array(deviance_bounds(sample, pattern, precision, pairs))
        if self.cases.squared_weights is not None:
            graph = structure.graph
            bounds /= [self.design_effect(u, v, graph[u] & graph[v]) for u, v in edges]
        least, most = bounds
        adding = ~pattern[pairs]
        least_information = max(self._share_with(structure.variables) ** _MOST_INFLUENCE, 1e-9)
        best = np.where(adding, most / least_information, least * least_information)
        if not self.cases.with_gaps:
            return Prospects(best, best, np.ones(len(edges)))
        # The bounds of strong additions are loose, so these are tested on the complete rows too.
        likely = least
        loose = np.flatnonzero(adding & (most > 1.1 * least))
        for i in loose[np.argsort(-likely[loose])]:
            if best[i] > likely[adding].max():
                guess, bound, _ = self._estimate(structure, *edges[i])
                likely[i] = max(likely[i], guess)
                best[i] = min(best[i], max(bound, likely[i]))
        return Prospects(likely, best, np.ones(len(edges)))

    def _compare(self, model: Structure, other: Structure, edge: VariableSet) -> tuple[float, int]:
        before = self._move_to(model).log_likelihood
        n_more = -1 if model.has_edge(*members(edge)) else 1
        return self._fit(other).log_likelihood - before, n_more

    def _move_to(self, structure: Structure) -> JointFit:
        """Make a model the current one, and forget the neighbours of the last."""
        if self._current is None or self._current.fitter.structure != structure:
            self._current, self._neighbours = self._fit(structure), {}
        return self._current

    def _fit(self, structure: Structure) -> JointFit:
        """Fit a neighbour of the current model, starting from the fit of that."""
        if structure not in self._neighbours:
            try:
                fit = fit_model(structure, self.cases, self.options, self._current)
            except ValueError as error:
                n_complete = self.cases.rows_with(structure.variables).sum()
                # So few complete rows can be collinear by chance, which is no fault of the columns.
                if self.cases.with_gaps and n_complete < ENOUGH_ROWS * len(structure.graph):
                    raise OutOfReachError(str(error)) from None
                raise
            self.converged &= fit.outcome.converged
            self._neighbours[structure] = fit
        return self._neighbours[structure]
