"""A distribution of discrete variables as a product of conditional tables."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from sklearn_seq._base.completion import draw_codes
from sklearn_seq._utils.limits import check_memory, check_work
from sklearn_seq._utils.types import Floats, Ints
from sklearn_seq.graphical._discrete.propagation import NetworkArrays, propagate
from sklearn_seq.graphical._discrete.tables import Projection, cell_codes, strides
from sklearn_seq.graphical._limits import STEPS_PER_CELL, batches


class Inference(NamedTuple):
    """The arrays that `propagate` fills. Those that were not asked for are empty."""

    codes: Ints
    log_proba: Floats
    counts: Floats
    posteriors: Floats


@dataclass(frozen=True, eq=False)
class Network:
    """The families of a chordal graph in a perfect order, and their tables end to end.

    A family lists the parents and then the child. Its table is P(child | parents).
    """

    sizes: tuple[int, ...]
    families: tuple[tuple[int, ...], ...]
    tables: Floats

    @classmethod
    def from_counts(
        cls, sizes: Sequence[int], families: Sequence[tuple[int, ...]], counts: Iterable[Floats]
    ) -> "Network":
        """Normalize a joint table per family. Parents never seen give the child's margin."""
        tables = [np.empty(0)]
        for family, joint in zip(families, counts, strict=True):
            rows = joint.reshape(-1, sizes[family[-1]])
            totals = rows @ np.ones((rows.shape[1], 1))  # quicker than `sum` on short rows
            if not totals.all():
                rows = np.where(totals > 0, rows, rows.sum(axis=0))
                totals = np.where(totals > 0, totals, totals.sum())
            tables.append((rows / totals).ravel())
        return cls(tuple(sizes), tuple(families), np.concatenate(tables))

    @cached_property
    def offsets(self) -> list[int]:
        """Where each table starts, and where the last one ends."""
        return [0, *accumulate(math.prod(self.sizes[v] for v in f) for f in self.families)]

    @cached_property
    def margins(self) -> Floats:
        """The joint probabilities of each family, laid out like `tables`."""
        return self.infer(cell_codes((), self.sizes), np.ones(1)).counts

    @cached_property
    def _node_of(self) -> dict[int, int]:
        return {family[-1]: k for k, family in enumerate(self.families)}

    def last_node(self, variables: Sequence[int]) -> int:
        """Find the last node of these variables. If they are all adjacent, its family has them."""
        return max((self._node_of[v] for v in variables), default=0)

    def split(self, flat: Floats) -> list[Floats]:
        """Cut an array that is laid out like `tables` into one piece per family."""
        return [flat[start:stop] for start, stop in pairwise(self.offsets)]

    def margin_of(self, counts: Floats, variables: Sequence[int]) -> Floats:
        """Sum joint tables, laid out like `tables`, to variables that share a family."""
        k = self.last_node(variables)
        table = counts[self.offsets[k] : self.offsets[k + 1]]
        if tuple(variables) == self.families[k]:
            return table
        return Projection.between(self.families[k], variables, self.sizes).total(table)

    def with_leaves(self, boundaries: Sequence[Sequence[int]]) -> "Network":
        """Hang a variable of one label from each boundary, to carry evidence about it."""
        leaves = [(*boundary, len(self.sizes) + i) for i, boundary in enumerate(boundaries)]
        ones = np.ones(sum(math.prod(self.sizes[v] for v in b) for b in boundaries))
        sizes = self.sizes + (1,) * len(leaves)
        return Network(sizes, (*self.families, *leaves), np.concatenate([self.tables, ones]))

    def cost(self, codes: Ints) -> int:
        """Count the cells that `infer` visits for these rows."""
        choices = np.where(codes < 0, self.sizes, 1.0)
        return int(sum(choices[:, family].prod(axis=1).sum() for family in self.families))

    def infer(
        self,
        codes: Ints,
        weights: Floats | None = None,
        with_posteriors: bool = False,
        evidence: tuple[Floats, Ints] | None = None,
        draws: Floats | None = None,
        is_mode: bool = False,
    ) -> Inference:
        """Sum out the negative codes. With `weights`, also find the expected counts.

        `propagate` describes the other arguments. It overwrites `evidence` by posteriors.
        """
        n_posteriors = np.count_nonzero(codes < 0) if with_posteriors else 0
        found = Inference(
            np.array(codes, dtype=np.int32, order="C"),
            np.zeros(len(codes)),
            np.zeros(0 if weights is None else len(self.tables)),
            np.zeros((n_posteriors, max(self.sizes, default=1))),
        )
        likelihoods, starts = evidence or (np.zeros(0), np.zeros((len(codes), 0), np.int64))
        if self.families:
            propagate(
                self._arrays,
                np.require(self.tables, requirements="W"),  # A read-only one would compile anew.
                np.zeros(0) if weights is None else np.array(weights),
                likelihoods,
                starts,
                np.zeros(0) if draws is None else draws,
                is_mode,
                *found,
            )
        return found

    def complete(self, codes: Ints, rng: np.random.Generator | None) -> Ints:
        """Replace the negative codes by a joint draw, or without `rng` by the joint mode.

        An impossible row says nothing consistent, so all its labels are set aside.
        """
        n_hidden = np.count_nonzero(codes < 0)
        draws = np.zeros(n_hidden) if rng is None else rng.random(n_hidden)
        found = self.infer(codes, draws=draws, is_mode=rng is None)
        impossible = np.isneginf(found.log_proba)
        if impossible.any():
            found.codes[impossible] = self.complete(np.full_like(codes[impossible], -1), rng)
        return found.codes

    def sample(self, n_samples: int, rng: np.random.Generator) -> Ints:
        """Draw rows of codes, each variable given its parents."""
        codes = np.empty((n_samples, len(self.sizes)), dtype=np.int32, order="F")
        for (*parents, child), table in zip(self.families, self.split(self.tables), strict=True):
            context = codes[:, parents] @ np.array(strides(parents, self.sizes), dtype=np.int64)
            rows = table.reshape(-1, self.sizes[child])
            for batch in batches(n_samples, 8 * self.sizes[child]):
                codes[batch, child] = draw_codes(rows[context[batch]], rng)
        return codes

    def log_margin(self, variables: Sequence[int], allowed: Mapping[int, Sequence[int]]) -> Floats:
        """Find for each cell of `variables` log P(it, and some others have `allowed` codes)."""
        n_cells = math.prod(self.sizes[v] for v in variables)
        what = f"The table of these {len(variables)} columns"
        remedy = "Name fewer of them in variables."
        check_memory(n_cells * 8 * (4 + len(variables)), what, remedy)  # with an index of labels
        network = self._ancestors(variables, allowed)
        only = {v: codes[0] for v, codes in allowed.items() if len(codes) == 1}
        known = [only.get(v, -1) for v in range(len(self.sizes))]  # These need no summing.

        def rows(cells: Ints) -> Ints:
            return np.maximum(cell_codes(variables, self.sizes, cells), known)

        check_work(STEPS_PER_CELL * n_cells * network.cost(rows(np.arange(1))), what, remedy)
        runs = [np.arange(*run.indices(n_cells)) for run in batches(n_cells, 8 * len(self.sizes))]
        return np.concatenate([network.infer(rows(cells)).log_proba for cells in runs])

    def _ancestors(
        self, variables: Sequence[int], allowed: Mapping[int, Sequence[int]]
    ) -> "Network":
        """Keep the tables that `log_margin` needs, with zeros for codes that are not allowed."""
        needed, kept = {*variables, *allowed}, {}
        for family, table in zip(self.families[::-1], self.split(self.tables)[::-1], strict=True):
            if family[-1] in needed:
                needed.update(family)
                labels = range(self.sizes[family[-1]])
                is_allowed = np.isin(labels, allowed.get(family[-1], labels))
                kept[family] = (table.reshape(-1, len(labels)) * is_allowed).ravel()
        return Network(self.sizes, (*reversed(kept),), np.concatenate([*reversed(kept.values())]))

    @cached_property
    def _arrays(self) -> NetworkArrays:
        families, sizes = self.families, self.sizes
        above = [self.last_node(family[:-1]) for family in families]
        padded, stride, link = np.zeros((3, len(families), max(map(len, families))), np.int64)
        for k, (family, up) in enumerate(zip(families, above, strict=True)):
            padded[k, : len(family)] = family
            stride[k, : len(family)] = strides(family, sizes)
            of_parent = dict(zip(family, strides(family[:-1], sizes), strict=False))
            link[k, : len(families[up])] = [of_parent.get(v, 0) for v in families[up]]
        vectors = sizes, self.offsets, above, [len(family) - 1 for family in families]
        return NetworkArrays._make(
            [*(np.array(x, np.int64) for x in vectors), padded, stride, link]
        )
