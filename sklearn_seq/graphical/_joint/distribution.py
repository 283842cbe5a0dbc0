"""A fitted model: a network of the discrete variables, and normal blocks given those."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from sklearn_seq._data.labels import MISSING
from sklearn_seq._data.table import TableRows
from sklearn_seq._utils.limits import batch_size, check_memory
from sklearn_seq._utils.types import Floats, Ints
from sklearn_seq.graphical._continuous import Block, Moments
from sklearn_seq.graphical._data import MixedRows
from sklearn_seq.graphical._discrete import Network, cell_codes


class Expectation(NamedTuple):
    """What a distribution makes of some rows, given their observed cells.

    `counts`, laid out like the network's tables, and the `moments` of each block are sums over the
    rows. `posteriors` has the distribution of each hidden label, and `values` has each gap's mean.
    """

    log_proba: Floats
    counts: Floats
    moments: list[Moments]
    posteriors: Floats
    values: Floats


@dataclass(frozen=True, eq=False)
class Distribution:
    """The blocks describe the continuous values less `center`, divided by `scale`."""

    network: Network
    blocks: tuple[Block, ...]
    center: Floats
    scale: Floats

    def log_proba(self, rows: MixedRows) -> Floats:
        return self.expect(rows.codes, (rows.values - self.center) / self.scale).log_proba

    def posteriors(self, rows: MixedRows) -> Floats:
        """Find for each missing cell its distribution, or if it is continuous its mean."""
        rows = rows.take(np.unique(rows.missing_cell_rows()))
        codes, values = rows.codes, (rows.values - self.center) / self.scale
        found = self.expect(codes, values, with_posteriors=True)
        impossible = np.isneginf(found.log_proba)
        if impossible.any():  # Such a row says nothing consistent, so its labels are set aside.
            codes = np.where(impossible[:, None], -1, codes)
            found = self.expect(codes, values, with_posteriors=True)
        is_label = rows.missing_is_label()
        posteriors = np.zeros((len(is_label), found.posteriors.shape[1]))
        posteriors[is_label] = found.posteriors[(rows.codes == MISSING)[codes < 0]]
        posteriors[~is_label, 0] = (found.values * self.scale + self.center)[np.isnan(values)]
        return posteriors

    def sample(self, n_samples: int, rng: np.random.Generator) -> MixedRows:
        codes = self.network.sample(n_samples, rng)
        values = np.empty((n_samples, len(self.scale)))
        for block in self.blocks:
            _, cells = self._agreeing_cells(codes, block.boundary)
            values[:, block.columns] = block.sample(cells, rng)
        return MixedRows(TableRows(codes), values * self.scale + self.center)

    def precision(self) -> Floats:
        """Assemble the precision of all standardized values within a cell."""
        precision = np.zeros((len(self.scale), len(self.scale)))
        for block in self.blocks:
            precision[np.ix_(block.columns, block.columns)] = block.precision
        return precision

    def means(self, codes: Ints) -> Floats:
        """Find the means in the user's units, for rows that have all labels that bear on them."""
        means = np.empty((len(codes), len(self.scale)))
        for block in self.blocks:
            means[:, block.columns] = block.means[self._agreeing_cells(codes, block.boundary)[1]]
        return means * self.scale + self.center

    def full_table(self, width: int, remedy: str) -> tuple[Ints, Floats]:
        """List the codes and probabilities of all cells, if `width` numbers each fit in memory."""
        sizes = self.network.sizes
        n_bytes = 64 * math.prod(sizes) * max(width, len(sizes))  # with the callers' temporaries
        check_memory(n_bytes, "The table of all labels", remedy)
        codes = cell_codes(range(len(sizes)), sizes)
        return codes, np.exp(self.network.infer(codes).log_proba)

    def expect(
        self,
        codes: Ints,
        values: Floats,
        weights: Floats | None = None,
        with_posteriors: bool = False,
    ) -> Expectation:
        """Sum and integrate out the missing cells of rows with standardized `values`.

        The counts and moments are found only if there are `weights`, and the posteriors and values
        only if they are asked for.
        """
        if not (self.blocks and len(codes)):
            found = self.network.infer(codes, weights, with_posteriors)
            return Expectation(found.log_proba, found.counts, [], found.posteriors, values)
        if not self.network.sizes:  # The one block has one cell, so nothing is propagated.
            cells = np.zeros(len(values), dtype=np.intp)
            done = self.blocks[0].complete(values, cells, weights)
            sums = [] if weights is None else [done.moments(weights, cells, 1)]
            log_density = done.log_density - ~np.isnan(values) @ np.log(self.scale)
            return Expectation(log_density, np.zeros(0), sums, np.zeros((0, 1)), done.values)
        # A block takes a copy of each row for each cell of its boundary that agrees with the row.
        choices = np.where(codes < 0, self.network.sizes, 1)
        n_values = sum(choices[:, b.boundary].prod(axis=1) * len(b.columns) for b in self.blocks)
        cuts = np.flatnonzero(np.diff(np.cumsum(n_values) // batch_size(8))) + 1
        parts = [
            self._expect(
                codes[i], values[i], None if weights is None else weights[i], with_posteriors
            )
            for i in map(slice, [0, *cuts], [*cuts, None])
        ]
        log_proba, counts, moments, posteriors, filled = zip(*parts, strict=True)
        return Expectation(
            np.concatenate(log_proba),
            np.sum(counts, axis=0),
            [reduce(Moments.plus, block) for block in zip(*moments, strict=True)],
            np.concatenate(posteriors),
            np.concatenate(filled),
        )

    def _expect(
        self, codes: Ints, values: Floats, weights: Floats | None, with_posteriors: bool
    ) -> Expectation:
        """Do `expect` for one batch. Each block is evidence about the cell of its boundary."""
        log_proba = ~np.isnan(values) @ -np.log(self.scale)
        completions, likelihoods = [], []
        starts = np.empty((len(codes), len(self.blocks)), dtype=np.int64)  # of each row's cells
        for k, block in enumerate(self.blocks):
            row, cells = self._agreeing_cells(codes, block.boundary)
            n_cells = np.bincount(row)
            starts[:, k] = np.cumsum(n_cells) - n_cells
            # A row's conditional covariance is the same in all its cells, so any split will do.
            split = None if weights is None else (weights / n_cells)[row]
            done = block.complete(values[:, block.columns][row], cells, split)
            top = np.maximum.reduceat(done.log_density, starts[:, k])
            log_proba += top
            completions.append((row, cells, done))
            likelihoods.append(np.exp(done.log_density - top[row]))

        offsets = np.cumsum([0, *map(len, likelihoods)])
        evidence = np.concatenate(likelihoods)  # Propagation turns it into the cells' posteriors.
        padded = np.hstack([codes, np.zeros(starts.shape, codes.dtype)])
        located = evidence, starts + offsets[:-1]
        found = self._with_leaves.infer(padded, weights, with_posteriors, located)

        filled, moments = values.copy(), []
        for k, (block, (row, cells, done)) in enumerate(zip(self.blocks, completions, strict=True)):
            shares = evidence[offsets[k] : offsets[k + 1]]
            if with_posteriors:
                weighted = done.values * shares[:, None]
                filled[:, block.columns] = np.add.reduceat(weighted, starts[:, k])
            if weights is not None:
                moments.append(done.moments(weights[row] * shares, cells, len(block.means)))
        counts = found.counts[: len(self.network.tables)]
        return Expectation(log_proba + found.log_proba, counts, moments, found.posteriors, filled)

    @cached_property
    def _with_leaves(self) -> Network:
        return self.network.with_leaves([block.boundary for block in self.blocks])

    def _agreeing_cells(self, codes: Ints, variables: Sequence[int]) -> tuple[Ints, Ints]:
        """List each pair of a row and a cell of `variables` that agrees with it, in order."""
        row, cells = np.arange(len(codes)), np.zeros(len(codes), dtype=np.int64)
        for v in variables:
            labels, size = codes[row, v], self.network.sizes[v]
            is_hidden = labels < 0
            if is_hidden.any():
                copies = np.where(is_hidden, size, 1)
                row, cells, labels = (np.repeat(x, copies) for x in (row, cells, labels))
                labels[labels < 0] = np.tile(np.arange(size), is_hidden.sum())
            cells = cells * size + labels
        return row, cells
