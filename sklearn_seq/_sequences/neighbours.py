"""Data in which no two neighbouring steps are observed, as when every second wave is empty.

Such data show only the product of several steps, and a product of tables has many roots.
"""

from collections.abc import Sequence

import numpy as np

from sklearn_seq._sequences.rows import SequenceRows
from sklearn_seq._utils.warn import warn
from sklearn_seq.exceptions import EstimationWarning


def has_no_neighbours(channels: Sequence[SequenceRows]) -> bool:
    """Whether some row has two observed steps, but none has two in a row."""
    steps = np.flatnonzero(np.any([rows.states >= 0 for rows in channels], axis=0))
    distances = np.diff(steps)[np.diff(channels[0].row_of_cell[steps]) == 0]
    return bool(len(distances) and distances.min() > 1)


def warn_of_no_neighbours(finding: str) -> None:
    """Warn that a model's latest lag is never observed together with the symbol.

    Each family opens with its own `finding`, since programs filter warnings by their first words.
    """
    warn(
        f"{finding}, so several models of a single step may fit the data equally well. The search "
        "began from one in which states persist. Drop the empty waves to model the steps between "
        "those observed.",
        EstimationWarning,
    )
