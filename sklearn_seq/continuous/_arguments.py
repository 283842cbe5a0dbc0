"""From the user's arguments and data to the encoder and the diagram of a multi-state model."""

from bisect import bisect
from dataclasses import replace
from typing import Any

import numpy as np

from sklearn_seq._data.frames import as_list
from sklearn_seq._data.labels import Alphabet, state_codes
from sklearn_seq._data.sequences import as_sequences
from sklearn_seq._sequences import SequenceRows
from sklearn_seq._utils.checks import check_weights, list_some
from sklearn_seq._utils.limits import check_memory, check_work
from sklearn_seq._utils.types import Floats, Ints
from sklearn_seq.continuous._model import MultiStateModel, StateDiagram
from sklearn_seq.continuous._visits import (
    VisitEncoder,
    find_columns,
    learn_design,
    successive,
    times_of,
    warn_of_lacking_covariates,
)


def learn_study(
    estimator: Any, X: Any, sample_weight: Any
) -> tuple[VisitEncoder, StateDiagram, SequenceRows, Floats]:
    """Read the training data and the arguments of a `ContinuousTimeChain`."""
    data = as_sequences(X)
    weights = check_weights(sample_weight, len(data))
    # Only a user who has said nothing of final labels is asked about them.
    is_silent = all(
        x is None for x in (estimator.absorbing, estimator.exact, estimator.transitions)
    )
    encoder, rows = VisitEncoder.learn_visits(
        data,
        weights,
        find_columns(data, estimator.time, estimator.covariates, estimator.categories),
        estimator.clocks,
        categories=estimator.categories,
        missing=estimator.missing,
        handle_unknown=estimator.handle_unknown,
        smoothing=estimator.smoothing,
        absorbing=None if is_silent else [],
    )
    n_states = len(encoder.alphabet)
    moves, confusions, exact = _allowed(estimator, encoder.alphabet)
    # The visits go on after a record that may be wrong, even of a state that is never left.
    absorbing = np.setdiff1d(np.arange(n_states), np.append(moves[:, 0], confusions))
    if len(absorbing):
        encoder = replace(encoder, absorbing=tuple(absorbing.tolist()))
        rows = replace(rows, absorbing=encoder.absorbing)
        encoder = encoder.finished(rows, weights, estimator.handle_unknown, estimator.smoothing)
    design, unit = learn_design(encoder, rows, weights)
    exact_start, breaks = bool(estimator.exact_start), as_rising_times("breaks", estimator.breaks)
    diagram = StateDiagram(n_states, moves, confusions, exact, exact_start, breaks, design, unit)
    # A fit holds a gradient for each row, and adds up an outer product for each visit.
    size, remedy = diagram.n_parameters, "List fewer transitions or covariates."
    check_memory(24 * size * (len(rows) + size), f"A fit of {size:,} parameters", remedy)
    check_work(size**2 * (len(rows.states) + size), f"A fit of {size:,} parameters", remedy)
    _check_moves(diagram, rows, weights, encoder.alphabet)
    warn_of_lacking_covariates(design, rows, weights > 0)
    return encoder, diagram, rows, weights


def _allowed(estimator: Any, alphabet: Alphabet) -> tuple[Ints, Ints, Ints]:
    """The codes of the moves, the confusions and the exact states that the arguments name."""
    exact = state_codes("exact", estimator.exact, alphabet)
    final = np.union1d(state_codes("absorbing", estimator.absorbing, alphabet), exact)
    moves = _pair_codes("transitions", estimator.transitions, alphabet)
    if estimator.transitions is None:
        moves = np.argwhere(~np.eye(len(alphabet), dtype=bool))
        moves = moves[~np.isin(moves[:, 0], final)]
    left = np.intersect1d(moves[:, 0], final)
    if len(left):
        raise ValueError(
            f"transitions leaves {alphabet.labels[left[0]]!r}, but the labels in absorbing and in "
            "exact are final. Take out the move or the label."
        )
    if not len(moves):
        raise ValueError(
            f"No move is allowed among the labels {list_some(alphabet.labels)}, so there is no "
            "rate to estimate. Check transitions and absorbing, and that the state is the first "
            "column."
        )
    confusions = _pair_codes("misclassified", estimator.misclassified, alphabet)
    confused = np.intersect1d(confusions, final)
    if len(confused):
        raise ValueError(
            f"misclassified names {alphabet.labels[confused[0]]!r}, but the labels in absorbing "
            "and in exact are taken to be recorded rightly. Take out its pairs, or say through "
            "transitions alone that it is never left."
        )
    return moves, confusions, exact


def _pair_codes(name: str, pairs: Any, alphabet: Alphabet) -> Ints:
    """The (n_pairs, 2) codes of pairs of labels, sorted and without repeats."""
    pairs = [as_list(pair) for pair in as_list(pairs)]
    for pair in pairs:
        if len(pair) != 2 or pair[0] == pair[1]:
            raise ValueError(
                f"{name} must list pairs of two different labels, such as [('well', 'ill')]; got "
                f"{pair!r}."
            )
    codes = state_codes(name, [label for pair in pairs for label in pair], alphabet)
    return np.unique(codes.reshape(-1, 2), axis=0)


def _check_moves(
    diagram: StateDiagram, rows: SequenceRows, weights: Floats, alphabet: Alphabet
) -> None:
    """Refuse rows of positive weight that no rates could produce, and name the first such move."""
    earlier, later = successive(rows, (rows.states >= 0) & (weights > 0)[rows.row_of_cell])
    is_unreachable = ~diagram.reaches()[rows.states[earlier], rows.states[later]]
    suspects = np.unique(rows.row_of_cell[later[is_unreachable]])
    if not len(suspects):
        return
    # Misclassification may explain them. With visits one unit apart and all rates 1, nothing that
    # is possible underflows.
    rows = rows.take(suspects)
    evenly = replace(rows, numbers=np.full_like(rows.numbers, np.nan))
    evenly.numbers[:, 0] = rows.positions * diagram.unit
    model = MultiStateModel(diagram, np.zeros(diagram.n_parameters), np.ones(diagram.n_states))
    impossible = np.flatnonzero(np.isneginf(model.log_proba(evenly)))
    if not len(impossible):
        return

    def is_impossible_by(visit: int) -> bool:
        beginning = evenly.take(impossible[:1]).shortened(np.array([visit + 1]))
        return bool(np.isneginf(model.log_proba(beginning)[0]))

    row = rows.take(impossible[:1])
    visit = bisect(range(len(row.states)), False, key=is_impossible_by)
    previous = np.flatnonzero(row.states[:visit] >= 0)[-1]
    times = times_of(row)
    source, target = alphabet.to_array()[row.states[[previous, visit]]].tolist()
    raise ValueError(
        f"Row {suspects[impossible[0]]} of X (counting from 0) is in {source!r} at time "
        f"{times[previous]:g} and in {target!r} at time {times[visit]:g}, which the allowed "
        f"transitions cannot produce. Rows with such moves: {len(impossible):,}. Correct the data, "
        "allow the move, or say in misclassified which states can be recorded wrongly."
    )


def as_times(name: str, value: Any) -> Floats:
    """Check an argument that is one finite number or a list of them."""
    times = np.atleast_1d(np.asarray(as_list(value)))
    if times.ndim > 1 or times.dtype.kind not in "iuf" or not np.isfinite(times).all():
        found = list_some(times.tolist())
        raise ValueError(f"{name} must be a list of finite numbers; got {found}.")
    return times.astype(float)


def as_rising_times(name: str, value: Any) -> Floats:
    times = as_times(name, value)
    if (np.diff(times) <= 0).any():
        raise ValueError(f"{name} must increase; got {list_some(times.tolist())}.")
    return times
