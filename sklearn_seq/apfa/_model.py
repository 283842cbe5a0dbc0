"""The smoothed automaton: the model that scores and samples encoded rows."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sklearn_seq._data.labels import MISSING
from sklearn_seq._utils.limits import batch_size
from sklearn_seq._utils.types import Floats, Ints
from sklearn_seq.apfa import _lattice
from sklearn_seq.apfa._backoff import Backoff
from sklearn_seq.apfa._graph import Graph
from sklearn_seq.apfa._steps import Detours, Walker, draw_paths, follow_paths


@dataclass(frozen=True, eq=False)
class SmoothedAutomaton:
    """A graph with its backoff. Negative codes are summed out.

    Without smoothing a row can be impossible. Its posteriors and completions are then those in the
    limit of a vanishing mass.
    """

    graph: Graph
    backoff: Backoff

    def with_mass(self, mass: Floats) -> "SmoothedAutomaton":
        """The same model, with other masses for its nodes to borrow."""
        model = SmoothedAutomaton(self.graph, self.backoff._replace(mass=mass))
        vars(model)["_detours"] = self._detours  # They depend on the graph alone.
        return model

    def log_proba(self, codes: Ints) -> Floats:
        if codes.min(initial=0) >= 0:
            return self._follow(codes, n_nodes=0)[0]
        scores = np.empty(len(codes))
        self._run(_lattice.score_rows, codes, scores)
        return scores

    def posteriors(self, codes: Ints) -> Floats:
        """Per missing cell, in row-major order, its distribution given the rest of its row."""
        codes = codes[(codes == MISSING).any(axis=1)]
        cell_end = (codes == MISSING).sum(axis=1).cumsum()
        proba = np.zeros((np.count_nonzero(codes == MISSING), self._n_symbols))
        self._run(_lattice.cell_posteriors, codes, cell_end, proba)
        is_impossible = proba.sum(axis=1) == 0
        if is_impossible.any():
            impossible_rows = codes[is_impossible[cell_end - 1]]
            proba[is_impossible] = self._barely_smoothed().posteriors(impossible_rows)
        return proba

    def complete(self, codes: Ints, rng: np.random.Generator | None = None) -> Ints:
        """Complete each row by a draw given its observed cells, or without `rng` by the mode."""
        if rng is None:
            filled = np.array(codes, dtype=np.int32, order="C")
            self._run(_lattice.best_completions, codes, filled)
        else:
            filled = self.draw_completions(codes, np.ones(len(codes), dtype=np.int64), rng)[0]
        is_impossible = (filled < 0).any(axis=1)
        if is_impossible.any():
            filled[is_impossible] = self._barely_smoothed().complete(codes[is_impossible], rng)
        return filled

    def nodes(self, codes: Ints) -> Ints:
        """The node that complete rows reach after each column but the last."""
        return self._follow(codes, n_nodes=codes.shape[1] - 1)[1]

    def sample(self, n_samples: int, rng: np.random.Generator) -> Ints:
        codes = np.empty((n_samples, len(self.backoff.mass)), dtype=np.int32)
        walker, n_rows = self._new_walker(), batch_size(8 * codes.shape[1])
        for batch in np.split(codes, range(n_rows, n_samples, n_rows)):
            draw_paths(walker, rng.random(batch.shape), batch)
        return codes

    def draw_completions(
        self, codes: Ints, n_draws: Ints, rng: np.random.Generator
    ) -> tuple[Ints, Ints, Ints]:
        """Complete each row `n_draws` times, given its observed cells.

        Returns the distinct completions, the row that each completes, and how often it was drawn.
        """
        log_completions = (codes < 0) @ np.log(np.diff(self.backoff.first_slot))
        n_lines = np.minimum(n_draws, np.exp(log_completions.clip(max=40)) + 1).astype(np.int64)
        row = np.repeat(np.arange(len(codes)), n_lines)
        first = n_lines.cumsum() - n_lines
        filled = np.array(codes[row], dtype=np.int32, order="C")
        counts = np.zeros_like(row)
        counts[first] = n_draws
        draws = _lattice.Draws(first, filled, counts, np.empty_like(row))
        self._run(_lattice.draw_completions, codes, rng, draws)
        return filled[counts > 0], row[counts > 0], counts[counts > 0]

    def _follow(self, codes: Ints, n_nodes: int) -> tuple[Floats, Ints]:
        """The log-probabilities of complete rows, and the first `n_nodes` that each reaches."""
        scores, nodes = np.empty(len(codes)), np.empty((len(codes), n_nodes), dtype=np.int64)
        follow_paths(self._new_walker(), np.ascontiguousarray(codes, np.int32), scores, nodes)
        return scores, nodes

    def _run(self, lattice_kernel: Callable[..., int], codes: Ints, *arguments: object) -> None:
        """Run a kernel over all rows, enlarging its lattice whenever it stops early."""
        walker, codes = self._new_walker(), np.ascontiguousarray(codes, np.int32)
        n_done, n_moves = 0, 16 * codes.shape[1]
        while n_done < len(codes):
            lattice = _lattice.RowLattice.allocate(walker, codes, n_moves)
            n_done = lattice_kernel(lattice, n_done, *arguments)
            n_moves *= 2

    def _barely_smoothed(self) -> "SmoothedAutomaton":
        return self.with_mass(self.backoff.mass + 1e-9)

    def _new_walker(self) -> Walker:
        """Each call gets a memo of its own, so that threads can share the model."""
        n_lines = 1 << min(22, (2 * len(self.graph.total) * self._n_symbols).bit_length())
        return Walker(self.graph, self.backoff, self._detours, np.zeros((n_lines, 2), np.int64))

    @cached_property
    def _n_symbols(self) -> int:
        return int(np.diff(self.backoff.first_slot).max())

    @cached_property
    def _detours(self) -> Detours:
        return Detours.from_graph(self.graph, self.backoff.first_slot)
