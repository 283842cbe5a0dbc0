"""A start for a hidden Markov model, from groups of labels.

If each label is emitted by one state alone, the states are observed, and the likelihood follows
from the counts of neighbouring labels. So thousands of groupings can be compared in the time of one
iteration of EM. That matters because EM hardly ever moves a label from one state to another: the
groupings are its local maxima.
"""

import math

import numpy as np

from sklearn_seq._sequences import SYMBOL
from sklearn_seq._utils.jit import kernel, subroutine
from sklearn_seq._utils.ranking import rank_rows
from sklearn_seq._utils.types import Floats, Ints
from sklearn_seq.hidden._likelihood import HiddenLikelihood
from sklearn_seq.hidden._rows import count_pairs

# A sweep over the labels takes their number squared, so only the most frequent ones are grouped.
# With all of 3,000 labels, a brief fit takes thirty times as long.
_MOST_LABELS = 256
# The trials cost about one pass over the rows. On large data that would allow so many of them that
# the fit takes three times as long, without finding a better grouping.
_MOST_TRIALS = 300
# Each state starts with this share of the pooled emissions, so that EM can move every label. From a
# start nearer to 0, a model that is not identified ends at the edge, where its errors look finite.
_SHARED = 0.05


def grouped_start(likelihood: HiddenLikelihood, rng: np.random.Generator) -> Floats | None:
    """θ in which each state emits one group of labels, if the model and the labels allow that.

    With several channels, a label is a combination of theirs.
    """
    shape, rows, lattice = likelihood.shape, likelihood.rows, likelihood.rows.lattice
    if shape.is_identity or shape.visible.order or not shape.hidden.order:
        return None
    symbols = [channel.events[:, SYMBOL] for channel in likelihood.channels]
    event_of_label, label_of_event = rank_rows(symbols, len(lattice.events))
    event = lattice.event[lattice.first_edge[:-1]]
    is_certain = np.diff(lattice.first_edge) == 1
    steps = np.flatnonzero(is_certain & np.isin(event, likelihood.channels[0].emitted))
    labels, weights = label_of_event[event[steps]], rows.step_weights[steps]
    counts = np.bincount(labels, weights, len(event_of_label))
    frequent = np.argsort(-counts, kind="stable")[: min(np.count_nonzero(counts), _MOST_LABELS)]
    if len(frequent) < shape.n_states:
        return None

    symbols = [by_event[event_of_label[frequent]] for by_event in symbols]
    if likelihood.blocks is None:
        pairs = count_pairs(labels, weights, lattice.rows.row_of_cell[steps], frequent)
    else:
        pairs = likelihood.blocks.count_pairs(symbols[0])
    n_trials = np.clip(likelihood.cost // (len(frequent) * shape.n_states**2), 1, _MOST_TRIALS)
    group = _best_grouping(pairs, shape.n_states, int(n_trials), rng)
    start = likelihood.ones()
    for channel, codes, copies in zip(likelihood.channels, symbols, start.visible, strict=True):
        emitted = np.zeros((shape.n_states, channel.window.n_symbols + 1))  # The last is a gap.
        np.add.at(emitted, (group, codes), counts[frequent])
        emitted += _SHARED * (emitted.mean(axis=0) + likelihood.unit)
        copies[:, channel.layout.n_terms :] = emitted[:, channel.layout.symbol]
    return likelihood.normalize(start.flat())


def _best_grouping(pairs: Floats, n_groups: int, n_trials: int, rng: np.random.Generator) -> Ints:
    """Iterated local search: disturb the best grouping so far, and let its labels move again."""
    best, best_value = rng.permutation(len(pairs)) % n_groups, -math.inf
    for chosen in rng.integers(len(pairs), size=(n_trials, 3)):
        group = best.copy()
        group[chosen] = group[chosen[[1, 2, 0]]]  # Three labels pass their groups round.
        value = _move_labels(pairs, group, n_groups)
        if value > best_value:
            best, best_value = group, value
    return best


@kernel
def _move_labels(pairs: Floats, group: Ints, n_groups: int) -> float:
    """Move one label after another to its best group, until none gains. Return the likelihood.

    Up to a constant, that is the mutual information of neighbouring groups, times their number.
    """
    n_labels = len(pairs)
    table = np.zeros((n_groups + 1, n_groups + 1))
    for a in range(n_labels):
        for b in range(n_labels):
            _add(table, group[a], group[b], pairs[a, b])
    ahead, behind = np.empty(n_groups), np.empty(n_groups)
    negligible = 1e-9 * table[-1, -1]  # Without it, rounding could move a label to and fro.
    has_moved = True
    while has_moved:
        has_moved = False
        for a in range(n_labels):
            old, repeats = group[a], pairs[a, a]
            for g in range(n_groups):
                ahead[g] = behind[g] = 0.0
            for b in range(n_labels):
                if b != a:
                    ahead[group[b]] += pairs[a, b]
                    behind[group[b]] += pairs[b, a]
            _place(table, old, ahead, behind, repeats, -1.0)
            best_gain = _gain(table, old, ahead, behind, repeats) + negligible
            for g in range(n_groups):
                gain = _gain(table, g, ahead, behind, repeats)
                if gain > best_gain:
                    best_gain, group[a] = gain, g
            has_moved |= group[a] != old
            _place(table, group[a], ahead, behind, repeats, 1.0)
    value = 0.0
    for g in range(n_groups):
        value -= _x_log_x(table[g, -1]) + _x_log_x(table[-1, g])
        for h in range(n_groups):
            value += _x_log_x(table[g, h])
    return value


@subroutine
def _add(table: Floats, first: int, second: int, count: float) -> None:
    """`table` counts the pairs of groups. Its last row and its last column are the totals."""
    table[first, second] += count
    table[first, -1] += count
    table[-1, second] += count
    table[-1, -1] += count


@subroutine
def _place(table: Floats, g: int, ahead: Floats, behind: Floats, same: float, sign: float) -> None:
    """Put a label into group g, or with a `sign` of -1 take it out.

    The label is followed by the `same` label so many times. `ahead` counts by group the other
    labels that follow it, and `behind` those that precede it.
    """
    _add(table, g, g, sign * same)
    for h in range(len(ahead)):
        _add(table, g, h, sign * ahead[h])
        _add(table, h, g, sign * behind[h])


@subroutine
def _gain(table: Floats, g: int, ahead: Floats, behind: Floats, same: float) -> float:
    """What `_place` would add to the likelihood, up to a term that is the same for all groups."""
    gain = _growth(table[g, g], ahead[g] + behind[g] + same)
    as_first = as_second = same  # How often the label is the first of a pair, and the second.
    for h in range(len(ahead)):
        as_first += ahead[h]
        as_second += behind[h]
        if h != g:
            gain += _growth(table[g, h], ahead[h]) + _growth(table[h, g], behind[h])
    gain -= _growth(table[g, -1] + behind[g], as_first)
    return gain - _growth(table[-1, g] + ahead[g], as_second)


@subroutine
def _growth(count: float, added: float) -> float:
    return _x_log_x(count + added) - _x_log_x(count) if added else 0.0


@subroutine
def _x_log_x(x: float) -> float:
    return x * math.log(x) if x > 0 else 0.0
