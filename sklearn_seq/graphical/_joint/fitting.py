"""Maximum likelihood for a given structure, on complete or incomplete rows."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from sklearn_seq._core.types import Floats
from sklearn_seq.graphical._continuous import BlockFitter, Moments
from sklearn_seq.graphical._data import Cases
from sklearn_seq.graphical._discrete import (
    Network,
    Outcome,
    ScalingTree,
    choose_margin_mass,
    independent_margins,
    smooth_conditional,
)
from sklearn_seq.graphical._joint.distribution import Distribution
from sklearn_seq.graphical._joint.em import Iterate, expectation_maximization
from sklearn_seq.graphical._structure import (
    CliqueTree,
    Family,
    FitOptions,
    Structure,
    check_cliques,
    clique_tree,
    graph_of,
    members,
    set_of,
    triangulate,
)

_N_STARTS = 4
_CELLS_PER_STEP = 2**19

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

    def smooth(
        self, fitted: Distribution, smoothing: float | str, original: Cases | None = None
    ) -> tuple[Distribution, Floats]:
        """Return the distribution that scores new rows, and each discrete variable's mass.

        "auto" goes by the cells that were observed, in the `original` cases if these are a
        resample: copies, and cells that EM has filled in, would predict each other.
        """
        is_direct = smoothing != "auto" or (original is None and self._cases.is_complete)
        seen = self._counts if is_direct else (original or self._cases).counts
        if self._scaling is not None and not self._is_closed and not self._scaling.offsets:
            network, masses = self._smooth_margins(self._scaling, smoothing, seen)
        else:
            network, masses = self._smooth_tables(smoothing, seen)
        return replace(fitted, network=network), masses

    def _smooth_margins(
        self, scaling: ScalingTree, smoothing: float | str, seen: Counts
    ) -> tuple[Network, Floats]:
        terms, n_variables = self._terms, len(self._structure.sizes)
        base = independent_margins([self._backed((v,)) for v in range(n_variables)], terms)
        is_auto = smoothing == "auto"
        mass = choose_margin_mass([*map(seen, terms)], base) if is_auto else float(smoothing)
        total = self._cases.total * np.mean([*map(self._share_observed, terms)])
        targets = (total * self._targets() + mass * base) / (total + mass)
        if not np.abs(scaling.effects).max() < 10:  # A start near the boundary is a poor one.
            scaling.effects = np.zeros(len(targets))
        scaling.fit(targets, self._options.max_iter, self._options.tol)
        return self._network(scaling.margin), np.full(n_variables, mass)

    def _smooth_tables(self, smoothing: float | str, seen: Counts) -> tuple[Network, Floats]:
        sizes = self._structure.sizes
        tables, masses = [], np.zeros(len(sizes))
        for family in self._families:
            if self._scaling is None or self._is_closed:
                counts, observed = self._backed(family), seen(family)
            else:
                # Tied blocks can all but rule out a cell whatever the margins, so there the
                # fitted tables are smoothed, at the price of leaving the model a little.
                total = self._cases.total * self._share_observed(family)
                counts = observed = total * self._scaling.margin(family)
            shape = [sizes[v] for v in family]
            table, masses[family[-1]] = smooth_conditional(counts, shape, smoothing, observed)
            tables.append(table)
        return Network(sizes, tuple(self._families), np.concatenate(tables)), masses

    def _backed(self, variables: tuple[int, ...]) -> Floats:
        """The counts of some variables, scaled down to the rows that back them."""
        counts = self._counts(variables)
        return counts if self._cases.is_complete else counts * self._share_observed(variables)

    def count_cells_in_use(self) -> int:
        """The dimension of a decomposable table, less the cells in which nothing was seen."""
        least, dimension = 0.0 if self._cases.is_complete else 1e-6 * self._cases.weights.min(), 0
        for family in self._families:
            seen = self._counts(family).reshape(-1, self._structure.sizes[family[-1]]) > least
            dimension += int(seen.sum() - seen.any(axis=1).sum())
        return dimension

    def _share_observed(self, variables: Sequence[int]) -> float:
        """About how much of their expected counts rests on data, and not on the model itself."""
        rarest = min(self._cases.share_with(1 << v) for v in variables)
        # Rows that show only a part count for a little.
        return max(self._cases.share_with(set_of(variables)), rarest / 10, 1e-9)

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
        cases, structure = self._cases, self._structure

        def maximize(point: Iterate) -> tuple[Distribution, Outcome]:
            self._use_counts(point)
            return self._maximize(point.expectation.moments)

        # A small model is cheap to polish. In a large one, the last gains drown in sampling error.
        enough = self._options.tol * min(structure.dimension**3, 10**7)
        # Independence is a saddle if no row shows some interaction, so other starts are tried.
        terms = structure.discrete_terms
        is_latent = len(terms) > 1 and any(
            term.bit_count() > 1 and not cases.share_with(term) for term in terms
        )
        starts, max_iter = [self._start(0)], self._options.max_iter
        if structure.dimension > cases.observed.size:  # Such a fit crawls, and cannot be good.
            network = starts[0].network
            cost = max((network.cost(cases.codes.T) + 4 * len(network.tables)) / _CELLS_PER_STEP, 1)
            max_iter = min(max_iter, max(math.ceil(max_iter / cost), 10))
        runs = (
            expectation_maximization(start, cases, maximize, max_iter, enough)
            for start in chain(starts, map(self._start, range(1, _N_STARTS if is_latent else 1)))
        )
        best, outcome = next(runs)
        for run in runs:
            if run[0].log_likelihood > best.log_likelihood + max(100 * enough, 1e-6):
                best, outcome = run
        self._use_counts(best)
        return Fit(best.distribution, best.log_likelihood, outcome)

    def _start(self, attempt: int) -> Distribution:
        """Independence; then a model in which equal codes attract; then random ones."""
        sizes, rng = self._structure.sizes, np.random.default_rng(attempt)

        def table(family: tuple[int, ...]) -> Floats:
            margin, shape = self._cases.counts(family[-1:]), [sizes[v] for v in family]
            cells = np.tile(margin if margin.any() else margin + 1, math.prod(shape[:-1]))
            if attempt == 1:
                *parents, child = np.indices(shape, sparse=True)
                return cells * np.broadcast_to(1 + sum(p == child for p in parents), shape).ravel()
            return cells * rng.uniform(0.2, 1, len(cells)) if attempt else cells

        return self._distribution(table)

    def _use_counts(self, point: Iterate) -> None:
        network = point.distribution.network
        self._counts = cache(partial(network.margin_of, point.expectation.counts))
