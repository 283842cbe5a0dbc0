"""Missing symbols that need no summing, and patterns of gaps that leave parameters open."""

import numpy as np

from sklearn_seq._core.warn import warn
from sklearn_seq._sequences import ContextWindow, SequenceRows
from sklearn_seq.exceptions import EstimationWarning
from sklearn_seq.hidden._coupling import Structure


def mark_gaps(rows: SequenceRows, window: ContextWindow) -> SequenceRows:
    """Where no step looks back, give missing symbols the code after the last label.

    Its probability is 1 in every state, which is the sum over all labels at the cost of one.
    """
    if window.order or rows.is_complete:
        return rows
    states = np.where(rows.states < 0, np.int32(window.n_symbols), rows.states)
    return SequenceRows(states, rows.covariates, rows.starts)


def has_no_neighbours(rows: SequenceRows) -> bool:
    """Whether some row has two observed steps, but none has two in a row."""
    seen = rows.states >= 0
    if (seen[:-1] & seen[1:] & (rows.positions[1:] > 0)).any():
        return False
    return bool(rows.count_known().max() > 1)


def warn_of_open_parameters(rows: SequenceRows, structure: Structure) -> None:
    if structure.is_identity or structure.n_states == 1 or not structure.hidden.order:
        return
    if has_no_neighbours(rows):
        warn(
            "No two neighbouring steps are both observed, so several hidden transition matrices "
            "fit equally well. The search started from states that last. To avoid this "
            "assumption, drop the empty steps and model the longer interval.",
            EstimationWarning,
        )
    seen = rows.positions[rows.states >= 0]
    if len(seen) and seen.min() > structure.visible.head:
        warn(
            f"No sequence is observed in its first {seen.min()} steps, so the data say little "
            "about initial_probabilities_, which refer to a step before that. Drop those steps.",
            EstimationWarning,
        )
