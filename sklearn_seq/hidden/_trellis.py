"""The trellis: a hidden chain laid over the lattice of the visible one."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from sklearn_seq._sequences import FIRST_LAG, POSITION, START, SYMBOL, ForwardPass
from sklearn_seq._utils.ranking import rank_rows
from sklearn_seq._utils.types import Floats, Ints
from sklearn_seq.hidden._factors import EventValues, StepFactors, transition_tables
from sklearn_seq.hidden._forward_backward import forward, forward_backward
from sklearn_seq.hidden._joint_lattice import JointLattice
from sklearn_seq.hidden._shape import DoubleChainShape


class Posterior(NamedTuple):
    """The log-probability of each row, and the expected counts of the weighted rows.

    `flows` has the (n_edges, M) expected count of each edge and state, if it was asked for.
    """

    log_proba: Floats
    counts: EventValues
    flows: Floats


class Trellis:
    """Inference over a lattice in which each edge uses one transition `table` of a hidden chain."""

    def __init__(self, lattice: JointLattice, shape: DoubleChainShape, table: Ints) -> None:
        self.lattice, self.shape, self.table = lattice, shape, table

    def factors(self, proba: EventValues) -> StepFactors:
        transitions = transition_tables(proba.moves, self.shape.n_histories, self.shape.n_states)
        return StepFactors(proba.emissions, transitions, self.table)

    def log_proba_of_steps(self, proba: EventValues) -> Floats:
        """The log-probability of each step, given the earlier ones of its row."""
        return forward(self.lattice, self.factors(proba))[1]

    def log_proba(self, proba: EventValues) -> Floats:
        rows = self.lattice.rows
        by_step = self.log_proba_of_steps(proba)
        return np.bincount(rows.row_of_cell, by_step, len(rows)).astype(float)

    def infer(self, proba: EventValues, weights: Floats, with_flows: bool = False) -> Posterior:
        flows = np.zeros((len(self.table) if with_flows else 0, self.shape.n_states))
        log_proba, counts = forward_backward(self.lattice, self.factors(proba), weights, flows)
        return Posterior(log_proba, counts, flows)


class TableTrellis(Trellis):
    """A hidden chain with a table for each of its positions and combination of its covariates.

    Only the tables that the lattice needs are made. `events` has the hidden event behind each of
    the `moves`: table by table, each history with each next state.
    """

    def __init__(self, lattice: JointLattice, shape: DoubleChainShape) -> None:
        position = lattice.positions - shape.visible.n_given  # In the hidden chain, by event.
        moving = np.flatnonzero(position == 0 if shape.is_identity else position >= 0)
        columns = [shape.visible.first_covariate + j for j in shape.hidden_covariates]
        keys = np.column_stack([position[moving], lattice.events[:, columns][moving]])
        member, rank = rank_rows(keys.T, len(moving))
        shape.check_size(len(member))
        self.events = _hidden_events(keys[member], shape)
        self._table_of_event = np.zeros(len(position), dtype=np.uint32)
        self._table_of_event[moving] = rank + 1
        super().__init__(lattice, shape, self._table_of_event[lattice.event])


def _hidden_events(keys: Ints, shape: DoubleChainShape) -> Ints:
    """List the events of the tables whose `keys` are a position and then the covariates."""
    window = shape.hidden
    sizes = len(keys), shape.n_histories, shape.n_states
    table, history, state = np.indices(sizes).reshape(3, -1)
    position = keys[table, 0]
    events = np.empty((len(table), window.first_covariate + keys.shape[1] - 1), dtype=np.int32)
    events[:, POSITION] = position
    events[:, SYMBOL] = state
    for j, lag in enumerate(window.lags):
        history, earlier = np.divmod(history, shape.n_states)
        events[:, FIRST_LAG + j] = np.where(position < lag, START, earlier)
    events[:, window.first_covariate :] = keys[table, 1:]
    return events


class ClusterTrellis(TableTrellis):
    """Inference for a state that never changes, so that the only tables are priors of clusters.

    Each cluster gets a pass of its own, and they are combined as logarithms. In a joint pass, a
    cluster that falls far behind early in a long sequence would underflow. Rows without gaps need
    no pass at all, only the counts of their events, which makes an iteration three times as fast.
    """

    def factors(self, proba: EventValues) -> StepFactors:
        """The same model as a chain of order 1, whose last table keeps the state."""
        n_states, lattice = self.shape.n_states, self.lattice
        priors = transition_tables(proba.moves, 1, n_states).repeat(n_states, axis=1)
        is_later = lattice.positions[lattice.event] > self.shape.visible.n_given
        table = np.where(is_later, np.uint32(len(priors)), self.table)
        return StepFactors(proba.emissions, np.vstack([priors, [np.eye(n_states)]]), table)

    def log_proba(self, proba: EventValues) -> Floats:
        return self._forward(proba)[0]

    def infer(self, proba: EventValues, weights: Floats, with_flows: bool = False) -> Posterior:
        log_proba, posterior, passes = self._forward(proba)
        posterior *= weights[:, None]
        if self.lattice.is_path:
            emitted = self._rows_by_event @ posterior
            flows = posterior[self.lattice.rows.row_of_cell] if with_flows else posterior[:0]
        else:
            by_cluster = list(map(ForwardPass.flows, passes, posterior.T))
            emitted = np.column_stack(
                [np.bincount(self.lattice.event, f, len(proba.emissions)) for f in by_cluster]
            )
            flows = np.column_stack(by_cluster) if with_flows else posterior[:0]
        by_table = np.column_stack([np.bincount(self._table_of_event, n) for n in emitted.T])
        return Posterior(log_proba, EventValues(emitted, by_table[1:].ravel()), flows)

    @cached_property
    def _rows_by_event(self) -> csr_array:
        return self.lattice.occurrences.T.tocsr()

    def _forward(self, proba: EventValues) -> tuple[Floats, Floats, list[ForwardPass]]:
        """Each row's log-probability and distribution over the clusters, and the passes needed."""
        lattice, n_states = self.lattice, self.shape.n_states
        # A cluster's prior is a factor of the first counted event of a row.
        priors = np.append(np.ones(n_states), proba.moves).reshape(-1, n_states)
        joint = proba.emissions * priors[self._table_of_event]
        passes = [] if lattice.is_path else [ForwardPass.run(lattice, p) for p in joint.T]
        with np.errstate(divide="ignore", invalid="ignore"):
            if lattice.is_path:
                logs = np.ascontiguousarray((lattice.occurrences @ np.log(joint)).T)
            else:
                logs = np.array([one.log_proba() for one in passes])
            # A row without a counted event has met no prior, and gets equal ones.
            logs[:, lattice.rows.lengths <= self.shape.visible.n_given] -= np.log(n_states)
            top = np.maximum(logs.max(axis=0), -1e300)
            shares = np.exp(logs - top)
            total = shares.sum(axis=0)
            return top + np.log(total), np.ascontiguousarray((shares / total).T), passes


def build_trellis(lattice: JointLattice, shape: DoubleChainShape) -> TableTrellis:
    return (ClusterTrellis if shape.is_identity else TableTrellis)(lattice, shape)
