"""The figures by which data are compared with simulations."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sklearn_seq._utils.types import Floats, Ints


def name_statistics(labels: Sequence[Any], steps: Sequence[Any]) -> list[tuple[str, Any]]:
    """The statistic and the item of each figure of `measure`."""
    ranges = ["0", "1", "2"] + [f"{2**k + 1}–{2 ** (k + 1)}" for k in range(1, 63)]
    ranges = ranges[: _n_ranges(len(steps))]
    return [
        *((f"share of {label}", step) for label in labels for step in steps),
        *(("changes", count) for count in ranges),
        *(("spell length", length) for length in ranges[1:]),
        *(("mean spell", label) for label in labels),
        *(("never moves", label) for label in labels),
    ]


def measure(codes: Ints, weights: Floats, is_absorbing: Any) -> Floats:
    """The figures of a grid of codes, in which rows end at their first absorbing code.

    Spells and changes are those of the observed states, read across any gaps. A figure that
    nothing defines is NaN.
    """
    n_rows, n_steps = codes.shape
    n_labels = len(is_absorbing)
    n_ranges = _n_ranges(n_steps)
    row, step = np.nonzero(codes >= 0)
    code = codes[row, step].astype(np.int64)

    counts = np.bincount(code * n_steps + step, weights[row], n_labels * n_steps)
    counts = counts.reshape(n_labels, n_steps)
    counts[is_absorbing] = counts[is_absorbing].cumsum(axis=1)  # The absorbed stay where they are.

    # From here on, `row` and `code` have an entry for each spell, which is a run of one state.
    first = np.flatnonzero((np.diff(code, prepend=-1) != 0) | (np.diff(row, prepend=-1) != 0))
    length, row, code = np.diff(first, append=len(code)), row[first], code[first]
    n_spells = np.bincount(row, minlength=n_rows)
    can_move = weights * (np.bincount(row, length, n_rows) > 1)
    changes = np.bincount(_range_of(np.maximum(n_spells - 1, 0)), can_move, n_ranges)
    stayers = np.bincount(code, can_move[row] * (n_spells[row] == 1), n_labels)

    spell_weights = weights[row] * ~is_absorbing[code]
    lengths = np.bincount(_range_of(length), spell_weights, n_ranges)[1:]
    time = np.bincount(code, spell_weights * length, n_labels)
    spells = np.bincount(code, spell_weights, n_labels)
    with np.errstate(invalid="ignore"):
        figures = [
            (counts / counts.sum(axis=0)).ravel(),
            changes / can_move.sum(),
            lengths / lengths.sum(),
            time / spells,
            np.where(is_absorbing, np.nan, stayers / can_move.sum()),
        ]
    return np.concatenate(figures)


def _range_of(counts: Ints) -> Ints:
    """Number the ranges 0, 1, 2, 3 to 4, 5 to 8 and so on."""
    return np.searchsorted([0, *(2**k for k in range(62))], counts)


def _n_ranges(n_steps: int) -> int:
    return int(_range_of(np.array(n_steps))) + 1
