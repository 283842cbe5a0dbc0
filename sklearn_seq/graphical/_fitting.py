"""Maximum likelihood for a given structure, on complete or incomplete rows."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from sklearn_seq._core.types import Floats
from sklearn_seq.graphical._block_fit import BlockFitter
from sklearn_seq.graphical._cases import Cases
from sklearn_seq.graphical._chordal import CliqueTree, Family, clique_tree, graph_of, triangulate
from sklearn_seq.graphical._distribution import Distribution
from sklearn_seq.graphical._limits import FitOptions, check_cliques
from sklearn_seq.graphical._moments import Moments
from sklearn_seq.graphical._network import Network
from sklearn_seq.graphical._scaling import Outcome, ScalingTree
from sklearn_seq.graphical._sets import members
from sklearn_seq.graphical._smoothing import smooth_conditional, smooth_margins
from sklearn_seq.graphical._structure import Structure

Counts = Callable[[tuple[int, ...]], Floats]
"""Gives the observed or expected table of some variables."""


class Fit(NamedTuple):
    """A maximum-likelihood estimate."""

    distribution: Distribution
    log_likelihood: float
    outcome: Outcome


def junction_tree(
    structure: Structure, names: Sequence[Hashable], options: FitOptions
) -> tuple[list[Family], CliqueTree]:
    """Triangulate the marginal graph of the discrete variables, and check its size."""
    n_discrete = len(structure.sizes)
    if structure.families is not None:
        families = structure.families[:n_discrete]
    else:
        complete = [*structure.discrete_terms, *(boundary for _, boundary in structure.blocks)]
        families = triangulate(graph_of(n_discrete, complete), structure.sizes)
    is_full = options.optimizer == "ips"
    tree = CliqueTree([structure.discrete], [0]) if is_full else clique_tree(families)
    check_cliques(tree.cliques, structure.sizes, names, options)
    return families, tree


class Fitter:
    """Fits one structure to one set of cases. Call `fit`, and then `smooth` if wanted."""

    def __init__(self, structure: Structure, cases: Cases, options: FitOptions) -> None:
        self._structure, self._cases, self._options = structure, cases, options
        families, tree = junction_tree(structure, cases.names, options)
        self._families = [(*members(parents), child) for child, parents in families]
        self._blocks = [
            BlockFitter(structure, *block, cases, options) for block in structure.blocks
        ]
        self._counts: Counts = cache(cases.counts)
        self._scaling = None
        tied = [fitter.boundary for fitter in self._blocks if fitter.is_tied]
        self._is_closed = all(structure.has_term(family.variables) for family in families)
        if families and not (self._is_closed and options.optimizer == "auto"):
            self._terms = [tuple(members(term)) for term in structure.discrete_terms]
            self._scaling = ScalingTree(tree, structure.discrete_terms, tied, structure.sizes)

    def fit(self) -> Fit:
        cases = self._cases
        if not cases.is_complete:
            return self._expect_and_maximize()
        moments = [
            Moments.of(
                cases.values[:, block.columns],
                cases.weights,
                cases.cell_of_rows(block.boundary),
                len(block.means),
            )
            for block in (fitter.block for fitter in self._blocks)
        ]
        distribution, outcome = self._maximize(moments)
        log_likelihood: float | Floats
        if self._blocks:
            log_likelihood = (
                cases.weights @ distribution.expect(cases.codes.T, cases.values).log_proba
            )
        elif self._scaling:
            log_likelihood = cases.total * self._scaling.mean_log_proba(self._targets())
        else:
            counts = np.concatenate([self._counts(family) for family in self._families])
            log_likelihood = xlogy(
                counts[counts > 0], distribution.network.tables[counts > 0]
            ).sum()
        return Fit(distribution, float(log_likelihood), outcome)

    def smooth(self, fitted: Distribution, smoothing: float | str) -> tuple[Distribution, Floats]:
        """Return the distribution that scores new rows, and each discrete variable's mass."""
        sizes, scaling = self._structure.sizes, self._scaling
        masses = np.zeros(len(sizes))
        if scaling is not None and not self._is_closed and not scaling.offsets:
            singles = [[self._counts((v,)) for v in term] for term in self._terms]
            counts = [self._counts(term) for term in self._terms]
            targets, masses[:] = smooth_margins(counts, singles, smoothing)
            if not np.abs(scaling.effects).max() < 10:  # A start near the boundary is a poor one.
                scaling.effects = np.zeros(len(targets))
            scaling.fit(targets, self._options.max_iter, self._options.tol)
            return replace(fitted, network=self._network(scaling.margin)), masses
        # Tied blocks can all but rule out a cell whatever the margins, so there the fitted
        # tables are smoothed, at the price of leaving the model a little.
        tables = []
        for family in self._families:
            if scaling is None or self._is_closed:
                table = self._counts(family)
            else:
                table = self._cases.total * scaling.margin(family)
            shape = [sizes[v] for v in family]
            table, masses[family[-1]] = smooth_conditional(table, shape, smoothing)
            tables.append(table)
        network = replace(fitted.network, tables=np.concatenate(tables))
        return replace(fitted, network=network), masses

    def count_cells_in_use(self) -> int:
        """The dimension of a decomposable table, less the cells in which nothing was seen."""
        least, dimension = 0.0 if self._cases.is_complete else 1e-6 * self._cases.weights.min(), 0
        for family in self._families:
            seen = self._counts(family).reshape(-1, self._structure.sizes[family[-1]]) > least
            dimension += int(seen.sum() - seen.any(axis=1).sum())
        return dimension

    def _targets(self) -> Floats:
        return np.concatenate([self._counts(term) for term in self._terms]) / self._cases.total

    def _network(self, counts: Counts) -> Network:
        return Network.from_counts(
            self._structure.sizes, self._families, [*map(counts, self._families)]
        )

    def _distribution(self, counts: Counts) -> Distribution:
        blocks = tuple(fitter.block for fitter in self._blocks)
        return Distribution(self._network(counts), blocks, self._cases.center, self._cases.scale)

    def _maximize(self, moments: Sequence[Moments]) -> tuple[Distribution, Outcome]:
        tied = []
        for fitter, sums in zip(self._blocks, moments, strict=True):
            if fitter.is_tied:
                tied.append((fitter, sums))
            else:
                fitter.fit(sums, sums.counts / sums.counts.sum())
        if self._scaling is None:
            return self._distribution(self._counts), Outcome()

        # Each tied block is maximized in turn with the discrete effects, until none moves.
        scaling, (_, _, max_iter, tol) = self._scaling, self._options
        scale = partial(scaling.fit, self._targets(), max_iter, tol)
        outcome, n_rounds = scale(), 0
        while tied:
            n_rounds, moved = n_rounds + 1, 0.0
            for fitter, sums in tied:
                before = scaling.margin(fitter.block.boundary)
                shift = fitter.fit(sums, before)
                shift = np.where(before > 0, shift - before @ shift, 0.0)
                scaling.offsets[fitter.boundary] += shift
                moved = max(moved, float(before @ np.abs(shift)))
                outcome = scale()
            if moved <= 100 * tol or n_rounds == max_iter:
                outcome = Outcome(n_rounds, outcome.converged and moved <= 100 * tol)
                break
        return self._distribution(scaling.margin), outcome

    def _expect_and_maximize(self) -> Fit:
        """The EM algorithm, from the model of independence."""
        cases, sizes = self._cases, self._structure.sizes

        def independent(family: tuple[int, ...]) -> Floats:
            margin = cases.counts(family[-1:])
            n_contexts = int(np.prod([sizes[v] for v in family[:-1]]))
            return np.tile(margin if margin.any() else margin + 1, n_contexts)

        # A small model is cheap to polish. In a large one, the last gains drown in sampling error.
        dimension = self._structure.dimension
        enough = self._options.tol * dimension * min(dimension**2, 100_000)
        distribution, previous, inner = self._distribution(independent), -np.inf, Outcome()
        for n_iter in range(self._options.max_iter + 1):
            found = distribution.expect(cases.codes.T, cases.values, cases.weights)
            log_likelihood = float(cases.weights @ found.log_proba)
            self._counts = cache(partial(distribution.network.margin_of, found.counts))
            is_done = log_likelihood - previous <= max(enough, 1e-14 * abs(log_likelihood))
            if is_done or n_iter == self._options.max_iter:
                break
            previous = log_likelihood
            distribution, inner = self._maximize(found.moments)
        return Fit(distribution, log_likelihood, Outcome(n_iter, is_done and inner.converged))
