"""Signs that the data are not what the user meant, told before anything is fitted."""

from typing import Any

import numpy as np

from sklearn_seq._data.state_grid import StateGrid
from sklearn_seq._utils.checks import list_some

_MANY_LABELS = 20  # Studies seldom have more states, so only more labels can look like ids.


def refuse_identifier_columns(grid: StateGrid) -> None:
    """Refuse a column in which most labels occur only once.

    The estimators have such a check too, but they trust a declared alphabet, and the comparison
    declares one for them.
    """
    n_rows, n_columns = grid.codes.shape
    if n_columns < 2 or not _MANY_LABELS < n_rows < 2 * len(grid.states):
        return
    counts = np.bincount(grid.codes[grid.codes >= 0])
    shares = ((counts[grid.codes] == 1) & (grid.codes >= 0)).mean(axis=0)
    if (shares > 0.5).any():
        raise ValueError(
            f"Column {list_some(grid.positions[shares > 0.5])} looks continuous or like an "
            "identifier: most of its values occur once. Drop it, bin it, or name it in covariates."
        )


def doubt_about_ids(grid: StateGrid) -> str | None:
    """A message if the column that was read as the state looks like an id, and else None.

    An id has many labels, each of which belongs to a few sequences, which seldom leave it.
    """
    if len(grid.states) <= _MANY_LABELS:
        return None
    row, step = np.nonzero(grid.codes >= 0)
    # A pair is a sequence and a label that it shows.
    n_pairs = len(np.unique(row * len(grid.states) + grid.codes[row, step]))
    n_rows = len(np.unique(row))
    sequences_move = n_pairs > 1.5 * n_rows
    labels_are_shared = n_pairs > 5 * len(grid.states)
    is_too_short_to_tell = len(row) < 2 * n_rows
    if sequences_move or labels_are_shared or is_too_short_to_tell:
        return None
    return (
        f"The state looks like an id: its {len(grid.states):,} labels, such as {grid.states[0]!r}, "
        f"belong to {n_pairs / len(grid.states):.1f} sequences each, which seldom or never leave "
        "them. Give another column as state=."
    )


def doubt_about_exact_times(absorbing: list[Any]) -> str:
    """Say that deaths are taken as dated exactly, which the data cannot confirm or refute."""
    return (
        f"The rates take each entry into {list_some(absorbing)} as dated exactly, as deaths are. "
        "If it is only found at the next visit, they are biased: give exact=[]. Naming it in "
        "--exact confirms the dates."
    )
