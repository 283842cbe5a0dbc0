"""Newton's method on the full table, for models whose junction tree is not much smaller.

There is a parameter for each corner: a set of labels other than the first, from the variables of
one term. A corner is stored in the cell that has its labels, and first labels for all the other
variables. Summing a table into position 0 of each axis in turn gives the probability of every
corner at once (Yates's algorithm), and so both the gradient and the Hessian.
"""

import math
from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy.linalg.lapack import dposv

from sklearn_seq._utils.blas import one_blas_thread
from sklearn_seq._utils.jit import kernel
from sklearn_seq._utils.types import Floats, Ints
from sklearn_seq.graphical._chordal import CliqueTree
from sklearn_seq.graphical._discrete.tables import Projection, log, strides
from sklearn_seq.graphical._limits import Outcome, SolverOptions
from sklearn_seq.graphical._sets import members, n_cells
from sklearn_seq.graphical._structure import Structure


def suits_newton(structure: Structure, tree: CliqueTree, options: SolverOptions) -> bool:
    """Tell whether Newton's ten or so steps cost less than the sweeps of scaling on this tree.

    A step passes over the full table and solves for all parameters. So the table must be small or
    not much larger than the tree, and solving must take no longer than a thousand such passes.
    """
    full = n_cells(structure.discrete, structure.sizes)
    in_tree = sum(n_cells(clique, structure.sizes) for clique in tree.cliques)
    if structure.continuous or full > min(max(2 * in_tree, 2**13), options.max_cells):
        return False
    return structure.dimension**3 <= min(max(2**10 * full, 2**24), 2**31)


class NewtonTable:
    """The distribution proportional to exp(Σ effects[corner]), used like a `ScalingTree`."""

    def __init__(self, structure: Structure) -> None:
        sizes = structure.sizes
        self._sizes, self._shape, self._zeros = sizes, np.array(sizes), structure.zeros
        self._terms = [members(term) for term in structure.discrete_terms]
        stride = strides(range(len(sizes)), sizes)
        steps = [range(0, size * step, step) for size, step in zip(sizes, stride, strict=True)]
        places = [[*map(sum, product(*(steps[v] for v in term)))] for term in self._terms]
        # Each cell of each term stands for a corner, which has this place in the full table.
        self._places = np.concatenate(places)
        self._starts = np.cumsum([0, *map(len, places)])
        # Terms share corners. The first place, that of no label at all, needs no parameter.
        self._corners, self._sources = np.array(np.unique(self._places, return_index=True))[:, 1:]
        self._unions = _unions(self._corners[:, None] // stride % self._shape * stride)
        self._table = np.empty(math.prod(sizes))
        self.effects = np.zeros(len(self._corners))

    @one_blas_thread()
    def fit(self, targets: Floats, max_iter: int, tol: float) -> Outcome:
        """Match the margins of the terms to `targets`: their probabilities, end to end."""
        self._rule_out(targets)
        observed = self._sum_to_corners(targets)
        wanted = observed[self._sources]
        allowed_errors = np.maximum(tol, 1e-15 * np.diff(self._starts))
        value = self._evaluate(self.effects, wanted)
        for n_iter in range(max_iter + 1):
            fitted = np.append(self._table, 0.0)  # The last is for corners that clash.
            _add_along_axes(fitted, self._shape, into_first=True)
            # A cell's error is at most the sum of those of its term's corners.
            errors = np.add.reduceat(np.abs(fitted[self._places] - observed), self._starts[:-1])
            converged = bool((errors <= allowed_errors).all())
            if converged or n_iter == max_iter:
                break
            mean = fitted[self._corners]
            step = _solve(fitted[self._unions] - np.outer(mean, mean), wanted - mean)
            floor = value - 1e-14 * (1 + np.abs(self.effects).sum())  # allows for rounding
            value = self._evaluate(self.effects + step, wanted)
            while value < floor:
                step /= 2
                value = self._evaluate(self.effects + step, wanted)
            self.effects = self.effects + step
        return Outcome(max(n_iter, 1), converged)

    def margin(self, variables: Sequence[int]) -> Floats:
        """Return the fitted probabilities of some variables."""
        return self._project(variables).total(self._table)

    def mean_log_proba(self, targets: Floats) -> float:
        """Find the mean log-probability of data with these margins."""
        return float(self._sum_to_corners(targets)[self._sources] @ self.effects) - self._log_total

    def _project(self, variables: Sequence[int]) -> Projection:
        return Projection.between(range(len(self._sizes)), variables, self._sizes)

    def _sum_to_corners(self, targets: Floats) -> Floats:
        """Turn the probabilities of the terms' cells into those of their corners."""
        sums = targets.copy()
        for start, term in zip(self._starts, self._terms, strict=False):
            _add_along_axes(sums[start:], self._shape[term], into_first=True)
        return sums

    def _rule_out(self, targets: Floats) -> None:
        """Give no probability to structural zeros, or to the cells of an empty margin."""
        offset = np.zeros(len(self._table))
        for variables, cells in self._zeros:
            onto = self._project(members(variables))
            onto.add(offset, log(np.isin(range(onto.n_cells), cells, invert=True) * 1.0))
        for term, target in zip(self._terms, np.split(targets, self._starts[1:-1]), strict=True):
            if not target.all():
                self._project(term).add(offset, log(np.sign(target)))
        self._impossible = np.flatnonzero(offset)

    def _evaluate(self, effects: Floats, wanted: Floats) -> float:
        """Build the table, and return the mean log-probability of data with these corners."""
        table = self._table
        table.fill(0.0)
        table[self._corners] = effects
        _add_along_axes(table, self._shape, into_first=False)
        table[self._impossible] = -np.inf
        top = table.max()
        table -= top
        total = np.exp(table, out=table).sum()
        table *= 1 / total
        self._log_total = top + math.log(total)
        return float(wanted @ effects) - self._log_total


def _solve(hessian: Floats, gradient: Floats) -> Floats:
    """Solve for Newton's step, with the smallest ridge that makes the Hessian definite.

    Empty cells make it singular, but only in directions in which the gradient is zero too.
    """
    for power in range(-14, 1, 2):
        _, step, failure = dposv(hessian + 10.0**power * np.eye(len(gradient)), gradient)
        if not failure:
            return step
    return gradient


def _unions(parts: Ints) -> Ints:
    """Find the place of the union of each two corners, or -1 if their labels clash.

    `parts` has what each variable, in the columns, adds to the place of each corner.
    """
    places = np.zeros((len(parts), len(parts)), dtype=np.int64)
    clash = np.zeros(places.shape, dtype=bool)
    for part in parts.T:
        places += np.maximum.outer(part, part)
        clash |= np.not_equal.outer(part, part) & np.outer(part > 0, part > 0)
    return np.where(clash, -1, places)


@kernel
def _add_along_axes(table: Floats, shape: Ints, into_first: bool) -> None:
    """Along each axis, add all other positions to the first, or else the first to all others.

    The longer of the two loops goes innermost. Unsigned positions spare it numba's check for
    negative ones, and let it vectorise.
    """
    n, stride = shape.prod(), 1
    for size in shape[::-1]:
        for level in range(1, size):
            to, source = (0, level * stride) if into_first else (level * stride, 0)
            if stride < 16:
                for j in range(stride):
                    for at in range(j, n, size * stride):
                        table[np.uint64(at + to)] += table[np.uint64(at + source)]
            else:
                for at in range(0, n, size * stride):
                    for j in range(at, at + stride):
                        table[np.uint64(j + to)] += table[np.uint64(j + source)]
        stride *= size
