"""Iterative proportional scaling on a junction tree (Jiroušek and Přeučil, 1995)."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from sklearn_seq._utils.limits import batch_size
from sklearn_seq._utils.types import Floats
from sklearn_seq.graphical._chordal import CliqueTree
from sklearn_seq.graphical._discrete.tables import Projection, log, ratio
from sklearn_seq.graphical._limits import Outcome
from sklearn_seq.graphical._sets import members, n_cells
from sklearn_seq.graphical._structure import Structure

_HISTORY = 12  # Anderson's method extrapolates from this many past steps, if memory allows.


class ScalingTree:
    """The distribution proportional to exp(Σ effects + Σ offsets), as a table per clique.

    `effects` has a table for each discrete term, end to end. `fit` adjusts them, starting from
    where they are. `offsets` has tables by their variables, which `fit` leaves alone: −inf for
    structural zeros, and whatever a caller adds.
    """

    def __init__(self, tree: CliqueTree, structure: Structure) -> None:
        self._sizes, self._above = structure.sizes, tree.above
        self._cliques = [members(clique) for clique in tree.cliques]
        self._first_clique = {v: k for k, c in reversed([*enumerate(self._cliques)]) for v in c}
        # The terms of each clique, each as the way to its margin and its place in `effects`.
        self._terms_at: list[list[tuple[Projection, slice]]] = [[] for _ in tree.cliques]
        n_effects = 0
        for term in structure.discrete_terms:
            k, onto = self._locate(members(term))
            self._terms_at[k].append((onto, slice(n_effects, n_effects + onto.n_cells)))
            n_effects += onto.n_cells
        # The ways from each clique, and from the one above it, to the variables that they share.
        self._separators = [
            [self._project(j, members(tree.cliques[k] & tree.cliques[up])) for j in (k, up)]
            for k, up in enumerate(tree.above)
        ]
        self._walk = _depth_first(tree.above)
        self.effects = np.zeros(n_effects)
        self.offsets: dict[tuple[int, ...], Floats] = {}
        for variables, cells in structure.zeros:
            is_zero = np.isin(range(n_cells(variables, self._sizes)), cells)
            self.offsets[*members(variables)] = np.where(is_zero, -np.inf, 0.0)

    def fit(self, targets: Floats, max_iter: int, tol: float) -> Outcome:
        """Match the margins of the terms to `targets`: their probabilities, end to end.

        In sparse tables the maximum often lies on the boundary. Plain scaling then does not
        converge in a thousand sweeps, nor with the squared extrapolation that serves EM. With
        Anderson's acceleration it takes about sixty. A leap that lowers the likelihood is undone.
        """
        possible = targets > 0
        # A sweep begins at `start`. That is a leap, or else the result `swept` of the last sweep.
        swept = start = np.where(np.isfinite(self.effects), self.effects, 0.0)[possible]
        self.effects = np.full(len(targets), -np.inf)
        depth = 1 + max(2, min(_HISTORY, batch_size(start.nbytes)))
        results, changes = deque[Floats](maxlen=depth), deque[Floats](maxlen=depth)
        best, outcome = -np.inf, Outcome(max_iter, converged=False)
        for n_iter in range(1, max_iter + 1):
            self.effects[possible] = start
            self._collect()
            value = self.mean_log_proba(targets)
            if start is not swept and not value >= best - 1e-14 * (1 + abs(best)):
                start = swept
                continue
            margins = self._sweep(targets)
            change = np.nan_to_num(log(ratio(targets, margins)[possible]), posinf=0.0, neginf=0.0)
            swept = start = start + change
            best = value
            if np.abs(margins - targets).max() <= tol:
                outcome = Outcome(n_iter)
                break
            results.append(swept)
            changes.append(change * np.sqrt(targets[possible]))
            if len(results) > 1:  # Leap to the mix of the last results that would change least.
                trends = np.diff(changes, axis=0)
                lengths = np.linalg.norm(trends, axis=1) + 1e-300
                mix = np.linalg.lstsq(trends.T / lengths, changes[-1], rcond=1e-10)[0] / lengths
                start = swept - mix @ np.diff(results, axis=0)
        self.effects[possible] = swept
        self.calibrate()
        return outcome

    def calibrate(self) -> None:
        """Work out the margins of all cliques from the effects."""
        self._collect()
        for k in range(1, len(self._cliques)):
            self._pass(k, is_downward=True)

    def margin(self, variables: Sequence[int]) -> Floats:
        """Return the fitted probabilities of some variables that share a clique."""
        k, onto = self._locate(variables)
        return onto.total(self._tables[k])

    def mean_log_proba(self, targets: Floats) -> float:
        """Find the mean log-probability of data with these margins, less their mean offset."""
        return float(targets[targets > 0] @ self.effects[targets > 0]) - self.log_total

    def _project(self, k: int, variables: Sequence[int]) -> Projection:
        return Projection.between(self._cliques[k], variables, self._sizes)

    def _locate(self, variables: Sequence[int]) -> tuple[int, Projection]:
        """Find the first clique that holds these variables, and the way to their margin."""
        k = max(self._first_clique[v] for v in variables)
        return k, self._project(k, variables)

    def _collect(self) -> None:
        """Rebuild the tables from the effects, and find the logarithm of their total.

        Each clique takes in those below it, so that the first one ends up with its margin.
        """
        self._tables = [np.zeros(math.prod(self._sizes[v] for v in c)) for c in self._cliques]
        for variables, offset in self.offsets.items():
            k, onto = self._locate(variables)
            onto.add(self._tables[k], offset)
        self.log_total = 0.0
        for k, table in reversed([*enumerate(self._tables)]):
            for onto, cells in self._terms_at[k]:
                onto.add(table, self.effects[cells])
            top = table.max()
            if top == -np.inf:
                raise ValueError("structural_zeros leave no possible cell; rule out fewer.")
            table -= top
            np.exp(table, out=table)
            self.log_total += top
            if k:
                lower, upper = self._separators[k]
                upper.add(self._tables[self._above[k]], log(lower.total(table)))
        total = self._tables[0].sum()
        self._tables[0] /= total
        self.log_total += math.log(total)

    def _pass(self, k: int, is_downward: bool) -> None:
        """Scale clique k to agree with the one above it, or the other way round."""
        lower, upper = self._separators[k]
        if is_downward:
            lower.rescale(self._tables[k], upper.total(self._tables[self._above[k]]))
        else:
            upper.rescale(self._tables[self._above[k]], lower.total(self._tables[k]))

    def _sweep(self, targets: Floats) -> Floats:
        """Scale to each target in turn, and return the margins as they were just before."""
        margins = np.empty(len(targets))
        for k, is_arrival in self._walk:
            if k:
                self._pass(k, is_downward=is_arrival)
            for onto, cells in self._terms_at[k] if is_arrival else ():
                margins[cells] = onto.rescale(self._tables[k], targets[cells])
        return margins


def _depth_first(above: Sequence[int]) -> list[tuple[int, bool]]:
    """List the arrivals at and departures from the nodes of a tree, up to the last arrival."""
    below: list[list[int]] = [[] for _ in above]
    for k in range(1, len(above)):
        below[above[k]].append(k)
    walk, stack = [], [(0, True)]
    while stack:
        k, is_arrival = stack.pop()
        walk.append((k, is_arrival))
        if is_arrival:
            stack += [(k, False), *((child, True) for child in reversed(below[k]))]
    while not walk[-1][1]:
        walk.pop()
    return walk
