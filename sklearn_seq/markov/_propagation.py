"""Exact forecasts of a chain without hidden states.

Each row has a *belief*, a distribution over the contexts that it may be in. That is certain at the
row's *anchor*, its last step whose whole context is known, and is moved on from there a step at a
time. A lattice would give the same result, but it holds all steps at once and for each row anew,
where the rows here share one sparse table of transitions. At order 3 that is ten times as fast.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, eye_array

from sklearn_seq._data.labels import MISSING
from sklearn_seq._sequences import START, ContextWindow, SequenceRows, with_every_symbol
from sklearn_seq._transitions import ContextTree, SequenceModel
from sklearn_seq._utils.limits import batch_size
from sklearn_seq._utils.ragged import lengths_up_to_last, starts_of
from sklearn_seq._utils.ranking import rank_rows
from sklearn_seq._utils.smoothing import FLOOR
from sklearn_seq._utils.types import Floats, Ints

# With more contexts than this, simulating is quicker, unless the whole job is a batch or two.
_FEW_CONTEXTS = 2**12


def _beliefs_per_batch() -> int:
    """Return how many probabilities of contexts are moved on together."""
    return batch_size(8)


def recent_past(model: SequenceModel, rows: SequenceRows) -> SequenceRows:
    """Erase from `rows` all that does not bear on their future, so that many become equal.

    Before its anchor a row keeps only its context, and as many blank steps as tell its position.
    """
    window = _window_in_use(model)
    anchor = _anchors(rows, window)
    n_kept = np.minimum(anchor, max(window.last_position, window.memory))
    rows = rows.cut(rows.starts[:-1] + anchor - n_kept, rows.lengths - anchor + n_kept)
    steps_to_anchor = n_kept[rows.row_of_cell] - rows.positions
    blank = min(set(range(window.n_symbols)).difference(window.absorbing), default=0)
    states = np.where(steps_to_anchor > window.memory, blank, rows.states)
    covariates = np.where(steps_to_anchor[:, None] > 0, 0, rows.covariates)
    return replace(rows, states=states, covariates=covariates)


def can_propagate(model: SequenceModel, rows: SequenceRows) -> bool:
    """Whether every belief fits in a batch, and moving them on is no slower than simulating."""
    sizes = _belief_sizes(rows, _window_in_use(model))
    is_quick = sizes.mean() <= _FEW_CONTEXTS or sizes.sum() <= 2 * _beliefs_per_batch()
    return bool(is_quick and sizes.max() <= _beliefs_per_batch())


def propagate(model: SequenceModel, rows: SequenceRows, margins: Sequence[Floats]) -> Floats:
    """Return the distribution of each MISSING cell. These must all follow the observed ones."""
    largest = np.maximum.reduceat(_belief_sizes(rows, _window_in_use(model)), rows.starts[:-1])
    batch = largest.cumsum() // _beliefs_per_batch()
    batches = np.split(np.arange(len(rows)), np.flatnonzero(np.diff(batch)) + 1)
    return np.concatenate([_propagate_batch(model, rows.take(index), margins) for index in batches])


def _window_in_use(model: SequenceModel) -> ContextWindow:
    """Return the model's window without the lags that its smoothing has dropped."""
    window, body = model.window, model.body
    if model.opening is not None or not isinstance(body, ContextTree):
        return window
    return replace(window, lags=window.lags[: len(set(body.columns) & set(window.lag_columns))])


def _anchors(rows: SequenceRows, window: ContextWindow) -> Ints:
    """Return, per row, the last position up to the first new step whose whole context is known."""
    is_past = rows.positions <= rows.ends()[rows.row_of_cell]
    return lengths_up_to_last(is_past & (_n_unknown_lags(rows, window) == 0), rows.starts) - 1


def _n_unknown_lags(rows: SequenceRows, window: ContextWindow) -> Ints:
    """Count, per cell, the states in its context that are not known."""
    n_before = starts_of(rows.states < 0)
    oldest = np.arange(len(rows.states)) - np.minimum(rows.positions, window.memory)
    return n_before[:-1] - n_before[oldest]


def _belief_sizes(rows: SequenceRows, window: ContextWindow) -> Floats:
    """Return, per cell, the most contexts that its row can be in.

    Rows share a table of transitions if they have the same position and covariates. If those tables
    would be too large, each row needs its own transitions, and these are counted instead.
    """
    n_symbols = float(window.n_symbols)
    sizes = n_symbols ** np.minimum(_n_unknown_lags(rows, window), 50)  # More could overflow.
    settings = [_anchors(rows, window)[rows.row_of_cell], *rows.covariates.T]
    n_tables = min(len(rank_rows(settings, len(rows.states))[0]), len(rows))
    is_shared = n_tables * n_symbols ** min(window.memory + 1, 50) <= batch_size(4)
    return sizes if is_shared else sizes * n_symbols


def _propagate_batch(model: SequenceModel, rows: SequenceRows, margins: Sequence[Floats]) -> Floats:
    """Move all rows on together, each from its anchor to its end.

    `cells` has the current cell of each row that goes on. `belief` has a line for each of those,
    and a column for each of the `contexts`. The *setting* of a cell is its position, its symbol if
    that is known, and its covariates. A *case* is a setting together with a context.
    """
    window = _window_in_use(model)
    slot = np.cumsum(rows.states == MISSING) - 1
    forecast = np.empty((slot[-1] + 1, window.n_symbols))
    positions = np.minimum(rows.positions, window.last_position)
    settings = np.column_stack([positions, np.maximum(rows.states, MISSING), rows.covariates])

    anchor = _anchors(rows, window)
    cells, stops = rows.starts[:-1] + anchor, rows.starts[1:]
    lags = np.arange(1, window.memory + 1)
    contexts = rows.states.take(cells[:, None] - lags, mode="clip")
    contexts[anchor[:, None] < lags] = START
    belief = csr_array(eye_array(len(rows)))
    last_cases = np.empty(0)
    while len(cells):
        entries = belief.tocoo()
        _, setting = rank_rows(settings[cells].T, len(cells))
        _, context = rank_rows(contexts.T, len(contexts))
        member, case = rank_rows([setting[entries.row], context[entries.col]], entries.nnz)
        cases = np.hstack([settings[cells[entries.row[member]]], contexts[entries.col[member]]])
        if not np.array_equal(cases, last_cases):  # Far ahead, every step has the same cases.
            proba, transitions, next_contexts = _step(model, cases, margins)
        last_cases, contexts = cases, next_contexts
        by_case = csr_array((entries.data, (entries.row, case)), shape=(len(cells), len(cases)))

        is_asked = rows.states[cells] == MISSING
        answers = by_case[is_asked] @ proba
        forecast[slot[cells[is_asked]]] = answers / answers.sum(axis=1, keepdims=True)

        goes_on = cells + 1 < stops
        belief = by_case[goes_on] @ transitions
        belief.data /= np.repeat(belief.sum(axis=1), np.diff(belief.indptr))
        cells, stops = cells[goes_on] + 1, stops[goes_on]
    forecast[forecast < 1e-20] = 0.0  # These come from the floor under impossible events.
    return forecast


def _step(
    model: SequenceModel, cases: Ints, margins: Sequence[Floats]
) -> tuple[Floats, csr_array, Ints]:
    """Return the distribution of the symbol in each case, the transitions, and where they lead.

    The transitions have a line per case and a column for each context that can come next.
    """
    window = model.window
    positions, symbols, covariates, contexts = np.split(cases, [1, 2, 2 + len(margins)], axis=1)
    # Any value will do for the lags that smoothing has dropped.
    all_lags = np.pad(contexts, ((0, 0), (0, window.memory - contexts.shape[1])))
    lags = all_lags[:, np.array(window.lags, dtype=np.int64) - 1]
    events = np.hstack([positions, symbols, lags, covariates]).astype(np.int32)
    proba = _next_proba(model, events, margins)
    if window.absorbing:
        is_over = np.isin(contexts[:, 0], window.absorbing)
        proba[is_over] = np.arange(window.n_symbols) == contexts[is_over, :1]
    is_seen = np.arange(window.n_symbols) == symbols
    weights = np.where(symbols < 0, proba, is_seen * np.maximum(proba, FLOOR))
    case, symbol = np.nonzero(weights)
    following = np.column_stack([symbol.astype(np.int32), contexts[case]])[:, :-1]
    member, target = rank_rows(following.T, len(case))
    transitions = csr_array((weights[case, symbol], (case, target)), (len(cases), len(member)))
    return proba, transitions, following[member]


def _next_proba(model: SequenceModel, events: Ints, margins: Sequence[Floats]) -> Floats:
    """Return the (n_events, K) distribution of the symbol, averaged over missing covariates."""
    window = model.window
    for column, margin in zip(window.covariate_columns, margins, strict=True):
        is_missing = events[:, column] < 0
        if is_missing.any():
            proba = np.zeros((len(events), window.n_symbols))
            proba[~is_missing] = _next_proba(model, events[~is_missing], margins)
            filled = events[is_missing]
            for level, share in enumerate(margin):
                filled[:, column] = level
                proba[is_missing] += share * _next_proba(model, filled, margins)
            return proba
    return model.proba(with_every_symbol(events, window.n_symbols)).reshape(-1, window.n_symbols)
