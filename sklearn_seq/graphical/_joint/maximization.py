"""Maximum likelihood for a given structure, from sufficient statistics: observed or expected."""

from collections.abc import Callable, Hashable, Sequence
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from sklearn_seq._utils.types import Floats
from sklearn_seq.graphical._chordal import CliqueTree, clique_tree
from sklearn_seq.graphical._continuous import Block, BlockFitter, Moments
from sklearn_seq.graphical._data import Cases
from sklearn_seq.graphical._discrete import Network, NewtonTable, ScalingTree, suits_newton
from sklearn_seq.graphical._joint.distribution import Distribution
from sklearn_seq.graphical._limits import Outcome, SolverOptions, check_cliques
from sklearn_seq.graphical._sets import members
from sklearn_seq.graphical._structure import Structure

Counts = Callable[[tuple[int, ...]], Floats]
"""Gives the table of some discrete variables."""


class SufficientSums(NamedTuple):
    """The sufficient statistics of a model: its tables, and the moments of each of its blocks."""

    counts: Counts
    moments: list[Moments]


def junction_tree(
    structure: Structure, names: Sequence[Hashable], options: SolverOptions
) -> CliqueTree:
    """Find the cliques that a fit of the discrete variables needs, and check their size."""
    if options.optimizer == "ips":
        tree = CliqueTree([structure.discrete], [0])
    else:
        tree = clique_tree(structure.discrete_families)
    check_cliques(tree.cliques, structure.sizes, names, options)
    return tree


class Fitter:
    """Fits one structure to sums of one set of cases. Each fit starts where the last one ended.

    The discrete variables have a closed form if each family lies within a term. Otherwise, or if
    the options ask for one, there is a `solver`, which holds their effects.
    """

    def __init__(self, structure: Structure, cases: Cases, options: SolverOptions) -> None:
        self.structure, self.cases, self.options = structure, cases, options
        tree, families = junction_tree(structure, cases.names, options), structure.discrete_families
        self.families = [(*members(parents), child) for child, parents in families]
        self.blocks = [BlockFitter(structure, b, cases, options) for b in structure.blocks]
        self.is_closed = not structure.zeros and all(
            structure.has_term(family.variables) for family in families
        )
        self.solver: ScalingTree | NewtonTable | None = None
        if options.optimizer != "auto" or not self.is_closed:
            is_newton = options.optimizer == "auto" and suits_newton(structure, tree, options)
            self.solver = NewtonTable(structure) if is_newton else ScalingTree(tree, structure)

    @cached_property
    def terms(self) -> list[tuple[int, ...]]:
        return [tuple(members(term)) for term in self.structure.discrete_terms]

    def observed_sums(self) -> SufficientSums:
        """Add up the cases, which must be complete."""
        cases, moments = self.cases, []
        for block in (fitter.block for fitter in self.blocks):
            values, cells = cases.values[:, block.columns], cases.cell_of_rows(block.boundary)
            moments.append(Moments.of(values, cases.weights, cells, len(block.means)))
        return SufficientSums(cache(cases.counts), moments)

    def targets(self, counts: Counts) -> Floats:
        """List the shares of the cells of each term, end to end."""
        return np.concatenate([counts(term) for term in self.terms]) / self.cases.total

    def distribution(self, counts: Counts) -> Distribution:
        """Put together the latest blocks and the conditional tables of these counts."""
        cases = self.cases
        network = Network.from_counts(cases.sizes, self.families, map(counts, self.families))
        blocks = tuple(fitter.block for fitter in self.blocks)
        return Distribution(network, blocks, cases.center, cases.scale)

    def maximize(self, sums: SufficientSums) -> tuple[Distribution, Outcome]:
        """Fit the blocks that stand alone, then the discrete variables with the tied blocks."""
        tied = []
        for fitter, moments in zip(self.blocks, sums.moments, strict=True):
            if fitter.is_tied:
                tied.append((fitter, moments))
            else:
                fitter.fit(moments, moments.counts / moments.counts.sum())
        if self.solver is None:
            return self.distribution(sums.counts), Outcome()
        targets = self.targets(sums.counts)
        outcome = self.solver.fit(targets, self.options.max_iter, self.options.tol)
        if tied and isinstance(self.solver, ScalingTree):
            outcome = self._alternate(self.solver, targets, tied)
        return self.distribution(self.solver.margin), outcome

    def log_likelihood(self, fitted: Distribution, sums: SufficientSums) -> float:
        """Find the log-likelihood of complete data under the result of the last `maximize`."""
        total = self.cases.total
        if self.solver and not self.blocks:  # This needs only margins, which may be all there is.
            return total * self.solver.mean_log_proba(self.targets(sums.counts))
        tables = zip(self.families, fitted.network.split(fitted.network.tables), strict=True)
        discrete = sum(xlogy(sums.counts(family), table).sum() for family, table in tables)
        continuous = sum(map(Block.log_likelihood, fitted.blocks, sums.moments))
        return float(discrete + continuous - total * np.log(fitted.scale).sum())

    def _alternate(
        self, tree: ScalingTree, targets: Floats, tied: Sequence[tuple[BlockFitter, Moments]]
    ) -> Outcome:
        """Maximize over each tied block and the discrete effects in turn, until no block moves.

        A block changes the probabilities of its boundary, and the tree keeps that as an offset.
        """
        max_iter, tol = self.options.max_iter, self.options.tol
        for n_rounds in range(1, max_iter + 1):
            moved = 0.0
            for fitter, moments in tied:
                boundary = fitter.block.boundary
                before = tree.margin(boundary)
                shift = np.where(before > 0, fitter.fit(moments, before), 0.0)
                tree.offsets[boundary] = tree.offsets.get(boundary, 0.0) + shift
                moved = max(moved, float(before @ np.abs(shift)))
                outcome = tree.fit(targets, max_iter, tol)
            if moved <= 100 * tol:
                return Outcome(n_rounds, outcome.converged)
        return Outcome(max_iter, converged=False)
