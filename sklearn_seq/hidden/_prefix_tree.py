"""Forward-backward for a first-order hidden chain on a tree of the rows' prefixes.

Rows that begin alike share nodes, and all nodes of one depth move on in one matrix product. So
this is the fast way to the likelihood and its gradient for many rows or many states. It needs a
lattice that is a path, and transitions that depend on the position alone.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from sklearn_seq._partitions import narrowed
from sklearn_seq._utils.jit import kernel
from sklearn_seq._utils.ragged import starts_of
from sklearn_seq._utils.types import Floats, Ints
from sklearn_seq.hidden._factors import SMALLEST_SAFE, EventValues, transition_tables
from sklearn_seq.hidden._trellis import TableTrellis

# A tree of so many cells stays in the processor's cache. One tree of all rows is up to 70% slower.
_CELLS_PER_TREE = 4096
# The call of a matrix product is worth so many multiplications. With less work in a level, as for
# one long sequence and a few states, the plain passes are up to twice as fast.
_WORK_PER_LEVEL = 100
_NODE_TYPES = {"event": np.uint32, "parent": np.uint32, "passing": float, "ending": float}


class PrefixForest(NamedTuple):
    """Trees, each of some neighbouring rows, with their nodes listed level by level.

    Tree i has the levels `first_level[i:i + 2]`. Level j has the nodes `first_node[j:j + 2]`, and
    the transition `table[j]` leads into it. A node has an `event` and a `parent`, counted from the
    start of the level above. `passing` is the weight of the rows that reach the node, and `ending`
    of those that end there. `largest` is the number of nodes in the largest tree.
    """

    first_level: Ints
    first_node: Ints
    table: Ints
    event: Ints
    parent: Ints
    passing: Floats
    ending: Floats
    largest: int

    @classmethod
    def if_faster(cls, trellis: TableTrellis, weights: Floats) -> "PrefixForest | None":
        """The forest, if it can serve and a level has work enough to pay for a matrix product."""
        shape, lattice = trellis.shape, trellis.lattice
        if shape.is_identity or shape.hidden.order > 1 or shape.hidden_covariates:
            return None
        longest = int(lattice.rows.lengths.max())
        if not lattice.is_path or longest <= shape.visible.n_given:
            return None
        nodes_per_level = max(min(len(lattice.event), _CELLS_PER_TREE) / longest, 1)
        # Beside its transitions, a node costs the plain passes about a dozen steps.
        is_faster = nodes_per_level * (shape.n_states**2 + 12) >= _WORK_PER_LEVEL
        return cls._grow(trellis, weights) if is_faster else None

    @classmethod
    def _grow(cls, trellis: TableTrellis, weights: Floats) -> "PrefixForest":
        """A row shares nodes with the one before it, so rows that begin alike must be adjacent."""
        rows, event = trellis.lattice.rows, trellis.lattice.event
        row, position = rows.row_of_cell, rows.positions
        tree = rows.starts[:-1] // _CELLS_PER_TREE

        # A cell needs a new node once its row has differed from the previous row of its tree.
        previous_length = np.append(0, rows.lengths[:-1] * (np.diff(tree) == 0))[row]
        previous_event = event[np.arange(len(event)) - previous_length]
        n_differences = starts_of((position >= previous_length) | (event != previous_event))
        is_new = n_differences[1:] > n_differences[rows.starts[:-1]][row]

        depth = np.zeros(tree[-1] + 1, dtype=np.int64)
        np.maximum.at(depth, tree, rows.lengths)
        first_level = starts_of(depth)
        level = first_level[tree][row] + position
        order = np.argsort(level.astype(np.min_scalar_type(first_level[-1])), kind="stable")
        node = np.empty(len(order), dtype=np.int64)  # By cell.
        node[order] = np.cumsum(is_new[order]) - 1
        cell = order[is_new[order]]  # By node, the first cell that it stands for.
        first_node = starts_of(np.bincount(level[cell]))
        parent = np.where(position[cell] > 0, node[cell - 1] - first_node[level[cell] - 1], 0)
        is_filled = rows.lengths > 0
        last_nodes = node[rows.starts[1:][is_filled] - 1]
        return cls(
            first_level=np.unique(first_level),
            first_node=first_node,
            table=trellis.table[cell[first_node[:-1]]],
            event=event[cell].astype(np.uint32),
            parent=parent.astype(np.uint32),
            passing=np.bincount(node, weights[row]),
            ending=np.bincount(last_nodes, weights[is_filled], len(cell)),
            largest=int(np.diff(first_node[first_level]).max()),
        )

    def narrowed(self) -> "PrefixForest":
        """The same forest in the smallest types, to be stored. It must be `widened` for a pass."""
        nodes: dict[str, Any] = {name: narrowed(getattr(self, name)) for name in _NODE_TYPES}
        return self._replace(**nodes)

    def widened(self) -> "PrefixForest":
        nodes = {name: getattr(self, name).astype(dtype) for name, dtype in _NODE_TYPES.items()}
        return self._replace(**nodes)

    def expected_counts(self, proba: EventValues) -> tuple[float, EventValues] | None:
        """The weighted log-likelihood, and the expected count of each event.

        Probabilities are rescaled only as often as the least likely step could need. If even every
        step would be too seldom, as when a transition is 0, there is no result.
        """
        emissions, n_states = proba.emissions, proba.emissions.shape[1]
        least_likely = emissions.max(axis=1).min() * proba.moves.min()
        if not least_likely > SMALLEST_SAFE:
            return None
        period = int(math.log(SMALLEST_SAFE) / math.log(min(least_likely, 0.5)))
        transitions = transition_tables(proba.moves, n_states, n_states)
        transposed = np.ascontiguousarray(transitions.transpose(0, 2, 1))
        emitted, d_transitions = np.zeros(emissions.shape), np.zeros(transitions.shape)
        work, scale = np.empty((3, self.largest + 1, n_states)), np.empty(self.largest + 1)
        value = _pass(
            self, emissions, transitions, transposed, period, emitted, d_transitions, work, scale
        )
        return value, EventValues(emitted, d_transitions[1:].ravel() * proba.moves)


@kernel
def _pass(
    forest: PrefixForest,
    emissions: Floats,
    transitions: Floats,
    transposed: Floats,
    period: int,
    emitted: Floats,
    d_transitions: Floats,
    work: Floats,
    scale: Floats,
) -> float:
    """Go down each tree and up again, and rescale at every `period`-th level.

    Row 0 of the work arrays is the root of the tree at hand, and its nodes follow. The level at
    hand has the rows from `start` to `stop`, and the one above it those from `above` to `start`.
    `moved` holds a node's α after the transition, and on the way back the derivative by that.
    """
    first_level, first_node, table, event, parent, passing, ending, _ = forest
    alpha, moved, beta = work[0], work[1], work[2]
    n_states = emissions.shape[1]
    value = 0.0
    for tree in range(len(first_level) - 1):
        top, bottom = first_level[tree], first_level[tree + 1]
        shift = first_node[top] - 1
        for state in range(n_states):
            alpha[0, state] = state == 0
        above, start = 0, 1
        for level in range(top, bottom):
            stop = first_node[level + 1] - shift
            rescales = (level - top + 1) % period == 0
            np.dot(alpha[above:start], transitions[table[level]], moved[above:start])
            for i in range(np.uint64(start), np.uint64(stop)):
                node = np.uint64(shift + i)
                u, e = np.uint64(above + parent[node]), event[node]
                total = 0.0
                for state in range(n_states):
                    reach = moved[u, state] * emissions[e, state]
                    alpha[i, state] = reach
                    total += reach
                scale[i] = total
                if rescales:
                    value += passing[node] * math.log(total)
                    for state in range(n_states):
                        alpha[i, state] /= total
                elif ending[node]:
                    value += ending[node] * math.log(total)
            above, start = start, stop

        start, stop = above, start
        beta[start:stop] = 0.0
        pending = start  # The levels that share a table get their derivatives in one product.
        for level in range(bottom - 1, top - 1, -1):
            above = first_node[level - 1] - shift if level > top else 0
            rescales = (level - top + 1) % period == 0
            k = table[level]
            cleared = moved[above:start].reshape(-1)
            for j in range(len(cleared)):
                cleared[j] = 0.0
            for i in range(np.uint64(start), np.uint64(stop)):
                node = np.uint64(shift + i)
                u, e = np.uint64(above + parent[node]), event[node]
                end, factor = ending[node], 1.0
                if rescales:
                    factor = 1.0 / scale[i]
                elif end:
                    end /= scale[i]
                for state in range(n_states):
                    ahead = beta[i, state] + end
                    emitted[e, state] += alpha[i, state] * ahead
                    moved[u, state] += ahead * factor * emissions[e, state]
            np.dot(moved[above:start], transposed[k], beta[above:start])
            if level == top or table[level - 1] != k:
                slopes = np.dot(alpha[above:pending].T, moved[above:pending])
                for history in range(n_states):
                    for state in range(n_states):
                        d_transitions[k, history, state] += slopes[history, state]
                pending = above
            start, stop = above, start
    return value
