"""The check that an automaton does not leave a label that the data treat as absorbing."""

import numpy as np

from sklearn_seq._data.labels import Alphabet
from sklearn_seq._data.table import TableEncoder
from sklearn_seq._sequences import warn_of_exits
from sklearn_seq.apfa._graph import range_of_each
from sklearn_seq.apfa._model import SmoothedAutomaton
from sklearn_seq.apfa._sample import Columns


def warn_if_revived(model: SmoothedAutomaton, columns: Columns, encoder: TableEncoder) -> None:
    """Warn if the model leaves a label that the data enter and repeat, as they do a padded "dead".

    It does where a node after such a label was merged with one of the living. The graph's counts
    say how often, without another pass over the rows.
    """
    graph, backoff, label = model.graph, model.backoff, columns.label_of_slot
    slot = range_of_each(backoff.first_entry)
    before, after = label[slot], label[columns.next_slots(slot, backoff.follower)]
    changes = before != after
    entered_and_followed = set(after[changes].tolist()) & set(before.tolist())
    final = sorted(entered_and_followed - set(before[changes].tolist()))
    if not final:
        return
    edge_label = label[graph.slots(columns.first_slot)]
    edges = np.flatnonzero(np.isin(edge_label, final) & (graph.total[graph.target] > 0))
    node = graph.target[edges]
    origin, onward = graph.edges_from(node)
    leaves = edge_label[onward] != edge_label[edges[origin]]
    n_leaving = np.bincount(origin, graph.count[onward] * leaves, len(edges))
    chance = n_leaving / (graph.total[node] + backoff.mass[graph.stages()[node], 1])
    n_exits, n_repeats = graph.count[edges] @ chance, graph.count[edges].sum()
    labels = tuple(dict.fromkeys(x for alphabet in encoder.alphabets for x in alphabet.labels))
    warn_of_exits(n_exits, n_repeats, tuple(final), columns.absorbing, Alphabet(labels, "object"))
