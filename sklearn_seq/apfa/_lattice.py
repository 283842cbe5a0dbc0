"""Kernels that sum over the missing cells of a row.

A *state* is a node together with the symbol that led to it. The lattice of a row holds the states
that the row can be in after each column and the moves between them: one of each per column while
no cell is missing. Each kernel works through the rows from `start` on and returns where it
stopped, which is early if a row needs a larger lattice.
"""

import math
from typing import NamedTuple

import numpy as np

from sklearn_seq._data.labels import MISSING
from sklearn_seq._utils.jit import kernel, lean_kernel, subroutine
from sklearn_seq._utils.limits import check_memory
from sklearn_seq._utils.types import Array, Floats, Ints
from sklearn_seq.apfa._packing import record_type
from sklearn_seq.apfa._steps import Walker, next_node, step

_STATE = record_type(
    ("forward", np.float64), ("backward", np.float64), ("node", np.int64), ("symbol", np.int64)
)
_MOVE = record_type(("probability", np.float64), ("source", np.int32), ("target", np.int32))


class RowLattice(NamedTuple):
    """A model, some rows, and room for the lattice of one of them at a time."""

    walker: Walker
    codes: Ints  # (n_rows, n_columns), which may be the model's first columns only
    states: Array
    moves: Array
    first_state: Ints  # (n_columns + 2,) where the states of each stage start
    first_move: Ints  # (n_columns + 1,) where the moves of each column start
    state_of: Ints  # (n_nodes,) the latest state at each node; old entries are harmless

    @classmethod
    def allocate(cls, walker: Walker, codes: Ints, n_moves: int) -> "RowLattice":
        check_memory(
            (_STATE.itemsize + _MOVE.itemsize) * n_moves,
            "Summing over the missing and unknown cells of one row",
            "Drop columns that are identifiers or continuous, or fit a smaller automaton.",
        )
        states, moves = np.empty(n_moves + 1, dtype=_STATE), np.empty(n_moves, dtype=_MOVE)
        first_state, first_move = np.zeros((2, codes.shape[1] + 2), dtype=np.int64)
        state_of = np.zeros(len(walker.graph.total), dtype=np.int32)
        return cls(walker, codes, states, moves, first_state, first_move[:-1], state_of)


@lean_kernel
def _forward(lattice: RowLattice, row: int) -> float:
    """Build the lattice of a row, and return its log-probability; nan if it does not fit.

    The forward probabilities of each stage are scaled to sum to 1.
    """
    walker, codes, states, moves, first_state, first_move, state_of = lattice
    states[0].forward, states[0].node, states[0].symbol = 1.0, 0, 0
    n_states, n_moves = 1, 0
    first_state[1] = n_states
    log_probability, product = 0.0, 1.0
    for column in range(codes.shape[1]):
        sources = range(first_state[column], n_states)
        code, total = codes[row, column], 0.0
        n_symbols = walker.backoff.first_slot[column + 1] - walker.backoff.first_slot[column]
        for symbol in range(code if code >= 0 else 0, code + 1 if code >= 0 else n_symbols):
            if n_moves + len(sources) > len(moves):
                return math.nan
            first_with_symbol = n_states
            for source in sources:
                node = states[source].node
                chance, edge = step(walker, column, node, states[source].symbol, symbol)
                flow = states[source].forward * chance
                if flow == 0:
                    continue
                reached = next_node(walker, column, node, symbol, edge)
                target = state_of[reached]
                if not (first_with_symbol <= target < n_states and states[target].node == reached):
                    target = state_of[reached] = n_states
                    state = states[target]
                    state.forward, state.node, state.symbol = 0.0, reached, symbol
                    n_states += 1
                states[target].forward += flow
                total += flow
                move = moves[n_moves]
                move.probability, move.source, move.target = chance, source, target
                n_moves += 1
        if total == 0:
            return -math.inf
        first_state[column + 2], first_move[column + 1] = n_states, n_moves
        for target in range(first_state[column + 1], n_states):
            states[target].forward /= total
        if product * total < 1e-200:
            log_probability, product = log_probability + math.log(product), 1.0
        product *= total
    return log_probability + math.log(product)


@lean_kernel
def score_rows(lattice: RowLattice, start: int, out: Floats) -> int:
    """Put each row's log-probability in `out`."""
    for row in range(start, len(out)):
        out[row] = _forward(lattice, row)
        if math.isnan(out[row]):
            return row
    return len(out)


@lean_kernel
def cell_posteriors(lattice: RowLattice, start: int, cell_end: Ints, out: Floats) -> int:
    """Put the distribution of each missing cell in `out`, which is (n_cells, n_symbols) and zero.

    The cells of a row end at cell_end[row]. Those of an impossible row stay zero.
    """
    _, codes, states, moves, first_state, first_move, _ = lattice
    for row in range(start, len(codes)):
        log_probability = _forward(lattice, row)
        if math.isnan(log_probability):
            return row
        if log_probability == -math.inf:
            continue
        for i in range(first_state[-1]):
            states[i].backward = 1.0 if i >= first_state[-2] else 0.0
        cell = cell_end[row]
        for column in range(codes.shape[1] - 1, -1, -1):
            if codes[row, column] == MISSING:
                cell -= 1
                for i in range(first_state[column + 1], first_state[column + 2]):
                    out[cell, states[i].symbol] += states[i].forward * states[i].backward
            total = 0.0
            for i in range(first_move[column], first_move[column + 1]):
                source = states[moves[i].source]
                flow = moves[i].probability * states[moves[i].target].backward
                source.backward += flow
                total += source.forward * flow
            for i in range(first_state[column], first_state[column + 1]):
                states[i].backward /= total  # Forward times backward then sums to 1.
    return len(codes)


@lean_kernel
def best_completions(lattice: RowLattice, start: int, out: Ints) -> int:
    """Put each row's most probable path in `out` (Viterbi). An impossible row is left as it is."""
    _, codes, states, moves, first_state, first_move, _ = lattice
    for row in range(start, len(codes)):
        log_probability = _forward(lattice, row)
        if math.isnan(log_probability):
            return row
        if log_probability == -math.inf:
            continue
        # Here `backward` is the log-probability of the best path from a state to the end.
        for i in range(first_state[-1]):
            states[i].backward = 0.0 if i >= first_state[-2] else -math.inf
        for i in range(first_move[-1] - 1, -1, -1):
            onward = math.log(moves[i].probability) + states[moves[i].target].backward
            states[moves[i].source].backward = max(states[moves[i].source].backward, onward)
        state = 0
        for column in range(codes.shape[1]):
            for i in range(first_move[column], first_move[column + 1]):
                if moves[i].source == state:
                    onward = math.log(moves[i].probability) + states[moves[i].target].backward
                    if onward >= states[state].backward - 1e-9:  # The first among equals wins.
                        state = moves[i].target
                        break
            out[row, column] = states[state].symbol
    return len(codes)


class Draws(NamedTuple):
    """The distinct completions of some rows. Those of a row take the lines from `first[row]` on."""

    first: Ints  # (n_rows,)
    codes: Ints  # (n_lines, n_columns)
    counts: Ints  # (n_lines,) how often each was drawn; on entry, a row's first line has all draws
    states: Ints  # (n_lines,) how far back each has come


@kernel
def draw_completions(lattice: RowLattice, start: int, rng: np.random.Generator, out: Draws) -> int:
    """Draw paths through each row's lattice, from its end. An impossible row is left as it is.

    Draws travel together, and split by systematic sampling where the path forks. So a row that
    stands for a million cases costs no more than its distinct completions.
    """
    n_rows, n_columns = lattice.codes.shape
    for row in range(start, n_rows):
        log_probability = _forward(lattice, row)
        if math.isnan(log_probability):
            return row
        if log_probability == -math.inf:
            continue
        free_line = out.first[row] + 1
        out.states[out.first[row]] = -1
        for column in range(n_columns, 0, -1):
            bounds = lattice.first_state if column == n_columns else lattice.first_move
            ways = range(bounds[column], bounds[column + 1])
            for line in range(out.first[row], free_line):
                state, n_draws = out.states[line], out.counts[line]
                total = 0.0
                for way in ways:
                    total += _way_in(lattice.states, lattice.moves, way, state)[1]
                offset = rng.random() if len(ways) > 1 else 0.0
                passed, n_placed = 0.0, 0
                for way in ways:
                    source, flow = _way_in(lattice.states, lattice.moves, way, state)
                    passed += flow
                    n_here = min(n_draws, int(passed / total * n_draws + offset)) - n_placed
                    if not n_here:
                        continue
                    here = line
                    if n_placed:  # The line is taken, so these draws go on in a copy of it.
                        here, free_line = free_line, free_line + 1
                        for later in range(column, n_columns):
                            out.codes[here, later] = out.codes[line, later]
                    out.states[here], out.counts[here] = source, n_here
                    out.codes[here, column - 1] = lattice.states[source].symbol
                    n_placed += n_here
    return n_rows


@subroutine
def _way_in(states: Array, moves: Array, way: int, state: int) -> tuple[int, float]:
    """The source of a way into `state`, and the probability that flows along it.

    A way is a move. The end of the row, which is the state -1, has a way in from each last state.
    """
    if state < 0:
        return way, states[way].forward
    move = moves[way]
    flow = states[move.source].forward * move.probability if move.target == state else 0.0
    return move.source, flow
