"""Completing rows jointly, for any density that gives the posterior of each missing cell.

A completion has one value per missing cell, in the order of `Rows.missing_cell_rows`.
"""

from typing import Any

import numpy as np

from sklearn_seq._base.protocol import Member
from sklearn_seq._data.encoding import Rows, group_equal_rows
from sklearn_seq._utils.limits import budgets
from sklearn_seq._utils.types import Floats, Ints
from sklearn_seq._utils.warn import warn
from sklearn_seq.exceptions import ApproximationWarning

# The search keeps so many partial completions of a row, in its first pass and in later ones. Each
# pass is 16 times as wide as the last, so that those before it add little to its cost.
_BEAM_WIDTHS = (4, 64, 1024, 16384)
# A pass takes about this many steps for each cell of a partial completion.
_WORK_PER_CELL = 350
# Log-probabilities that differ by less than this are equal but for rounding.
_TIE = 1e-9


def most_probable(posteriors: Floats) -> Ints:
    """The first best code in each row of `posteriors`; rounding errors do not break ties."""
    best = posteriors.max(axis=1, keepdims=True, initial=0.0)
    return np.argmax(posteriors >= best * (1 - _TIE), axis=1)


def draw_codes(proba: Floats, rng: np.random.Generator) -> Ints:
    """Draw one code from each row of `proba`, and never one of probability 0."""
    below = proba.cumsum(axis=1)
    return (below <= rng.random((len(proba), 1)) * below[:, -1:]).sum(axis=1)


def cell_by_cell(density: Member[Any], rows: Rows) -> Floats:
    """The most probable label, or the mean, of each missing cell on its own."""
    posteriors = density._posteriors(rows)
    return np.where(rows.missing_is_label(), most_probable(posteriors), posteriors[:, 0])


def draw_labels(density: Member[Any], rows: Rows, rng: np.random.Generator) -> Floats:
    """Draw the missing labels of each row in turn, each given those before. The rest is NaN."""
    values = np.full(len(rows.missing_cell_rows()), np.nan)
    open_cells = np.arange(len(values))  # The place in `values` of each cell that `rows` lack.
    while rows.missing_is_label().any():
        unfinished = rows.missing_cell_rows()[_first_missing_labels(rows)]
        open_cells = open_cells[missing_cells_of(rows, unfinished)]
        rows = rows.take(unfinished)
        first = _first_missing_labels(rows)
        values[open_cells[first]] = draw_codes(density._posteriors(rows)[first], rng)
        rows = rows.filled(values[open_cells])
        open_cells = np.delete(open_cells, first)
    return values


def search_completion(density: Member[Any], rows: Rows) -> Floats:
    """The jointly most probable labels, and the means of the measurements given them.

    This is a beam search that widens until it can prove its result: no completion is more
    probable than its first cells are, so none that was dropped can beat one that is above them.
    """
    first, group = group_equal_rows(rows)
    distinct = rows.take(first)
    row_of_cell = distinct.missing_cell_rows()
    values = np.full(len(row_of_cell), np.nan)
    best = np.full(len(distinct), -np.inf)
    unproved = np.unique(row_of_cell[distinct.missing_is_label()])
    # Each of a row's gaps takes a pass over the whole row, for each of its partial completions.
    n_gaps = np.bincount(row_of_cell, minlength=len(distinct))
    cost = n_gaps * (n_gaps + distinct.count_observed())
    for width in _BEAM_WIDTHS:
        # The first pass gives each row an answer. Later ones get a tenth of the budget of work.
        cheapest = unproved[np.argsort(cost[unproved], kind="stable")]
        work = cost[cheapest].cumsum() * float(width * _WORK_PER_CELL)
        tried = np.sort(cheapest[(width == _BEAM_WIDTHS[0]) | (work <= budgets().work / 10)])
        if not len(tried):
            break
        part = distinct.take(tried)
        found, score, dropped = _beam_search(density, part, best[tried], width)
        is_better = (score > best[tried] + _TIE)[part.missing_cell_rows()]
        values[missing_cells_of(distinct, tried)[is_better]] = found[is_better]
        best[tried] = np.maximum(best[tried], score)
        unproved = np.setdiff1d(unproved, tried[dropped <= best[tried] + _TIE])
    warn_of_unproved(int(np.isin(group, unproved).sum()), len(rows))
    is_measurement = np.isnan(values)
    if is_measurement.any():
        values[is_measurement] = density._posteriors(distinct.filled(values))[:, 0]
    return values[missing_cells_of(distinct, group)]


def warn_of_unproved(n_unproved: int, n_rows: int) -> None:
    if n_unproved:
        warn(
            f"For {n_unproved:,} of {n_rows:,} rows, the completion is the best that a bounded "
            "search found, and a more probable one may exist. Impute fewer rows at a time, which "
            "widens the search, or use method='cell' or method='draw'.",
            ApproximationWarning,
        )


def missing_cells_of(rows: Rows, index: Ints) -> Ints:
    """The place of each missing cell of `rows.take(index)` among the missing cells of `rows`."""
    counts = np.bincount(rows.missing_cell_rows(), minlength=len(rows))
    first = (counts.cumsum() - counts)[index]
    sizes = counts[index]
    return np.repeat(first - (sizes.cumsum() - sizes), sizes) + np.arange(sizes.sum())


def _first_missing_labels(rows: Rows) -> Ints:
    """The place, among all missing cells, of the first missing label in each row that has one."""
    labels = np.flatnonzero(rows.missing_is_label())
    return labels[np.diff(rows.missing_cell_rows()[labels], prepend=-1) > 0]


def _beam_search(
    density: Member[Any], rows: Rows, to_beat: Floats, width: int
) -> tuple[Floats, Floats, Floats]:
    """Fill the labels from left to right, keeping the best `width` partial completions of a row.

    Those that fall below the row's log-posterior `to_beat` are given up. The results are the best
    completion found, its log-posterior, and that of the best partial one that had to be dropped.
    """
    row_of_cell = rows.missing_cell_rows()
    label_cells = np.flatnonzero(rows.missing_is_label())
    n_labels = np.bincount(row_of_cell[label_cells], minlength=len(rows))
    first_label = n_labels.cumsum() - n_labels
    found = np.full(len(row_of_cell), np.nan)
    best = np.full(len(rows), -np.inf)
    dropped = np.full(len(rows), -np.inf)
    # Partial completion i is the row `origin[i]` with the codes `chosen[i]` in its first gaps.
    origin = np.arange(len(rows))
    chosen = np.empty((len(rows), 0))
    score = np.zeros(len(rows))
    while len(origin):
        with np.errstate(divide="ignore"):
            children = np.log(density._posteriors(rows)[_first_missing_labels(rows)])
        children += score[:, None]
        parent, code = np.nonzero(children > to_beat[origin, None] + _TIE)
        order = np.lexsort((-children[parent, code].round(9), origin[parent]))
        parent, code = parent[order], code[order]
        origin, score = origin[parent], children[parent, code]
        chosen = np.column_stack([chosen[parent], code])
        rank_in_row = np.arange(len(origin)) - np.searchsorted(origin, origin)
        is_complete = n_labels[origin] == chosen.shape[1]

        wins = is_complete & (rank_in_row == 0)
        best[origin[wins]] = score[wins]
        cells = label_cells[first_label[origin[wins], None] + np.arange(chosen.shape[1])]
        found[cells] = chosen[wins]
        is_first_out = ~is_complete & (rank_in_row == width)
        np.maximum.at(dropped, origin[is_first_out], score[is_first_out])

        stays = ~is_complete & (rank_in_row < width)
        origin, chosen, score = origin[stays], chosen[stays], score[stays]
        rows = rows.take(parent[stays])
        values = np.full(len(rows.missing_cell_rows()), np.nan)
        values[_first_missing_labels(rows)] = code[stays]
        rows = rows.filled(values)
    return found, best, dropped
