"""What a regression assumes in the gaps of covariates that run along sequences."""

import numpy as np

from sklearn_seq._data.labels import UNKNOWN
from sklearn_seq._regression.messages import warn_of_average
from sklearn_seq._sequences import SequenceEncoder, SequenceRows
from sklearn_seq._utils.types import Array, Floats, Ints
from sklearn_seq._utils.warn import warn
from sklearn_seq.exceptions import ApproximationWarning


def filled_covariates(rows: SequenceRows) -> Floats:
    """The covariates of each cell without gaps: the numbers, then the codes of the categories.

    A missing number is interpolated within its row, and a missing category is the last one before
    it, or else the next. In a row that has none, a number is NaN and a category is -1.
    """
    values = _with_gaps(rows)
    for j in np.flatnonzero(np.isnan(values).any(axis=0)):
        column = values[:, j]
        cells, before, after = _neighbours(np.isnan(column), rows)
        filled = column[before]
        if j < rows.numbers.shape[1]:
            filled += (column[after] - filled) * (cells - before) / np.maximum(after - before, 1)
        else:
            filled[np.isnan(filled)] = -1.0
        column[cells] = filled
    return values


def fixed_covariates(rows: SequenceRows) -> tuple[int, ...]:
    """The columns of `filled_covariates` of which no row shows two different values."""
    fixed = []
    for j, column in enumerate(_with_gaps(rows).T):
        is_known = ~np.isnan(column)
        values, row = column[is_known], rows.row_of_cell[is_known]
        if not ((values[1:] != values[:-1]) & (row[1:] == row[:-1])).any():
            fixed.append(j)
    return tuple(fixed)


def warn_of_missing_covariates(
    encoder: SequenceEncoder,
    rows: SequenceRows,
    fixed: tuple[int, ...],
    read_from: int | None = None,
) -> None:
    """Say where a filled value is a guess. That of a `fixed` covariate, seen in its row, is not.

    A hidden chain reads the covariates from the position `read_from` on, even before a row's entry.
    """
    if not (np.isnan(rows.numbers).any() or rows.covariates.min(initial=0) < 0):
        return
    values = _with_gaps(rows)
    is_missing = np.isnan(values)
    is_missing[:, len(encoder.numeric) :] &= rows.covariates != UNKNOWN
    # Other cells before a row's entry or after its end bear on no observed symbol, or hardly.
    is_early = rows.steps_since_first(rows.states >= 0) < 0
    is_missing[is_early if read_from is None else rows.positions < read_from] = False
    is_missing[rows.positions >= rows.lifetimes()[rows.row_of_cell]] = False
    names = [c.name for c in encoder.numeric] + [c.name for c in encoder.covariates]
    for j in np.flatnonzero(is_missing.any(axis=0)):
        is_number = j < len(encoder.numeric)
        cells, before, after = _neighbours(np.isnan(values[:, j]), rows)
        # A cell that is its own neighbour lies in a row that lacks the covariate altogether.
        is_lacking = is_missing[cells, j] & (before == cells)
        is_guessed = is_missing[cells, j] & (before != cells) & (j not in fixed)
        if is_number and encoder.numeric[j].step:  # The encoder warns where such a number is held.
            is_guessed &= before != after
        row = rows.row_of_cell[cells]
        if is_lacking.any():
            warn_of_average(names[j], len(np.unique(row[is_lacking])), len(rows))
        if is_guessed.any():
            how, advice = "carried forward", ""
            if is_number:
                how, advice = "interpolated", " If it advances with time, name it in clocks."
            if is_early[cells[is_guessed]].any():
                how += ", or before entry, where the hidden chain needs them, take the first value"
            warn(
                f"The covariate {names[j]!r} has missing cells, and changes within sequences: "
                f"{is_guessed.sum():,} cells in {len(np.unique(row[is_guessed])):,} of "
                f"{len(rows):,} rows are {how}. That can bias effects and scores, so fill them if "
                f"you can.{advice}",
                ApproximationWarning,
            )


def _with_gaps(rows: SequenceRows) -> Floats:
    """The numbers and then the codes of each cell, with NaN for what is not known."""
    return np.hstack([rows.numbers, np.where(rows.covariates < 0, np.nan, rows.covariates)])


def _neighbours(is_missing: Array, rows: SequenceRows) -> tuple[Ints, Ints, Ints]:
    """The missing cells, and for each the nearest known cell before it and after it in its row.

    One that has no counterpart serves for both. If there is none, both are the cell itself.
    """
    cells, known = np.flatnonzero(is_missing), np.flatnonzero(~is_missing)
    padded = np.concatenate([[-1], known, [len(is_missing)]])
    place = np.searchsorted(known, cells)
    before, after, row = padded[place], padded[place + 1], rows.row_of_cell[cells]
    has_before, has_after = before >= rows.starts[row], after < rows.starts[row + 1]
    before = np.where(has_before, before, np.where(has_after, after, cells))
    return cells, before, np.where(has_after, after, before)
