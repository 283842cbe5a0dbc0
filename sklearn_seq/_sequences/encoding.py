"""Encoding of sequences: one alphabet for the states, and one for each covariate."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sklearn_seq._core.checks import list_some
from sklearn_seq._core.encoding import reserved_probability
from sklearn_seq._core.frames import Table, replace_cells
from sklearn_seq._core.labels import (
    MISSING,
    Alphabet,
    Factors,
    declared_per_column,
    factorize,
    sort_labels,
)
from sklearn_seq._core.table import most_probable
from sklearn_seq._core.types import Array, Floats, Ints
from sklearn_seq._sequences.input import Sequences, positions_of, read_sequences
from sklearn_seq._sequences.misreading import (
    check_state_channel,
    check_steps,
    warn_of_numeric_levels,
    warn_of_odd_states,
    warn_of_unknown_states,
)
from sklearn_seq._sequences.rows import SequenceRows, lengths_up_to_last


@dataclass(frozen=True, eq=False)
class Covariate:
    """A covariate, with what is assumed about it where it is not given.

    `margin` is its distribution in the training data. `renewal` is the chance of a new draw from
    that at each step, which is 0 for a fixed covariate.
    """

    name: Hashable
    channel: int
    alphabet: Alphabet
    margin: Floats
    renewal: float


@dataclass(frozen=True, eq=False)
class SequenceEncoder:
    """The alphabets, the rules for missing and unknown cells, and the form of the training data.

    `names` are the columns of a table or else the channels. `lengths` are those that occur.
    """

    alphabet: Alphabet
    covariates: tuple[Covariate, ...]
    form: str
    container: str
    names: tuple[Hashable, ...]
    lengths: Ints
    length_shares: Floats
    missing: str
    handle_unknown: str
    reserve: float

    @classmethod
    def learn(
        cls,
        data: Sequences,
        weights: Floats,
        channels: Sequence[int],
        *,
        categories: Any,
        missing: str,
        handle_unknown: str,
        smoothing: Any,
    ) -> tuple["SequenceEncoder", SequenceRows]:
        """Learn the alphabets from the rows of positive weight, and encode every row."""
        states, others = _factorize(data, data.state_columns), _factorize(data, channels)
        cell_weights = np.repeat(weights, np.diff(data.starts))
        present = _inside(states, data.starts, missing) & (cell_weights > 0)
        declared = _declared(categories, data)

        parts, undeclared = [], {}
        for j, factors in enumerate(states):
            parts.append(Alphabet.learn(factors, present[j :: len(states)], declared[j], missing))
            if declared[j] is None and not factors.is_categorical:
                undeclared[factors.name] = parts[-1]
        warn_of_odd_states(undeclared, int(present[:: len(states)].sum()))
        alphabets = [_unite(parts, missing)]
        for factors, channel in zip(others, channels, strict=True):
            alphabets.append(Alphabet.learn(factors, present, declared[channel], missing))
            if declared[channel] is None and not factors.is_categorical:
                warn_of_numeric_levels(factors.name, alphabets[-1], int(present.sum()))
        rows = _encode(states, others, alphabets, data.starts, present, missing, "smooth")
        encoder = cls(
            alphabets[0],
            tuple(
                Covariate(data.table.names[channel], channel, alphabet, np.empty(0), 0.0)
                for channel, alphabet in zip(channels, alphabets[1:], strict=True)
            ),
            data.form,
            data.table.container,
            data.table.names,
            rows.lengths,
            weights,
            missing,
            handle_unknown,
            reserved_probability(rows, weights, handle_unknown, smoothing),
        )
        return encoder.describing(rows, weights), rows

    def describing(self, rows: SequenceRows, weights: Floats) -> "SequenceEncoder":
        """This encoder, with the lengths and the distribution of covariates that `rows` have."""
        covariates = []
        for covariate, codes in zip(self.covariates, rows.covariates.T, strict=True):
            inside = weights[rows.row_of_cell] * (rows.positions < rows.ends()[rows.row_of_cell])
            margin, renewal = _describe(codes, len(covariate.alphabet), inside, rows.positions)
            covariates.append(replace(covariate, margin=margin, renewal=renewal))
        lengths, group = np.unique(rows.lengths[weights > 0], return_inverse=True)
        shares = np.bincount(group, weights[weights > 0]) / weights.sum()
        return replace(self, covariates=tuple(covariates), lengths=lengths, length_shares=shares)

    @property
    def margins(self) -> tuple[Floats, ...]:
        return tuple(covariate.margin for covariate in self.covariates)

    def encode(self, X: Any, by_position: bool = False) -> SequenceRows:
        """Encode `X`, which must start where the training data did if `by_position`."""
        data = read_sequences(X)
        self._check_names(data, by_position)
        states = _factorize(data, data.state_columns)
        others = _factorize(data, self.find_covariates(data))
        alphabets = [self.alphabet, *(covariate.alphabet for covariate in self.covariates)]
        present = _inside(states, data.starts, self.missing)
        rows = _encode(
            states, others, alphabets, data.starts, present, self.missing, self.handle_unknown
        )
        warn_of_unknown_states(data, rows.states, self.alphabet)
        return rows

    def decode(self, rows: SequenceRows) -> Any:
        states, length = self.alphabet.decode(rows.states), int(rows.lengths[0])
        if self.form in ("cube", "frames"):
            return Sequences(self.form, self._channels(states, rows), rows.starts).to_user()
        if self.form == "table" and self.container != "array" and (rows.lengths == length).all():
            numbers = range(length) if self.container == "pandas" else map(str, range(length))
            names = self.names if length == len(self.names) else tuple(numbers)
            columns = tuple(states[j::length] for j in range(length))
            return Table(names, columns, self.container).to_user()
        form = "matrix" if self.form == "table" else self.form
        return Sequences(form, Table(("state",), (states,), "array"), rows.starts).to_user()

    def fill(self, X: Any, rows: SequenceRows, posteriors: Floats) -> Any:
        data = read_sequences(X)
        blank, codes = rows.states == MISSING, rows.states.copy()
        codes[blank] = most_probable(posteriors)
        columns, step = list(data.table.columns), len(data.state_columns)
        for j in data.state_columns:
            if (gaps := blank[j::step]).any():
                best = self.alphabet.decode(codes[j::step][gaps])
                columns[j] = replace_cells(columns[j], gaps, best)
        filled = replace(data, table=replace(data.table, columns=tuple(columns))).to_user()
        if data.form == "frames" and data.table.container == "pandas":
            for frame, original in zip(filled, X, strict=True):
                if len(frame):
                    frame.index = original.index
        return filled

    def find_covariates(self, data: Sequences) -> list[int]:
        """The channels of `data` that hold the covariates: by name if both sides have names."""
        names = data.table.names if data.has_channels else ()
        by_name = "array" not in (self.container, data.table.container)
        keys = [c.name if by_name else c.channel for c in self.covariates]
        offered: list[Hashable] = list(names if by_name else range(len(names)))
        if lacking := [key for key in keys if key not in offered]:
            raise ValueError(
                f"The model was fitted with the covariate {list_some(lacking)}, which is not "
                "given. Pass per-sequence frames or a 3-D array with the channels used in fit."
            )
        return [offered.index(key) for key in keys]

    def _channels(self, states: Any, rows: SequenceRows) -> Table:
        """States and covariates side by side. In an array each keeps its channel number."""
        columns = {0: states}
        for covariate, codes in zip(self.covariates, rows.covariates.T, strict=True):
            columns[covariate.channel] = covariate.alphabet.decode(codes)
        kept = range(max(columns) + 1) if self.container == "array" else sorted(columns)
        unused = np.full(len(states), np.nan)
        return Table(
            tuple(self.names[j] for j in kept),
            tuple(columns.get(j, unused) for j in kept),
            self.container,
            rows.positions,
        )

    def _check_names(self, data: Sequences, by_position: bool) -> None:
        if "array" in (self.container, data.table.container):
            return
        if self.form != "table":
            check_state_channel(data, self.names)
        elif data.form == "table":
            check_steps(data.table.names, self.names, by_position)


def label_index(alphabet: Alphabet, name: Hashable = None) -> pd.Index:
    """The labels as the index or the columns of a table."""
    dtype = object if None in alphabet.labels else None
    return pd.Index(alphabet.labels, dtype=dtype, name=name, tupleize_cols=False)


def _factorize(data: Sequences, columns: Sequence[int]) -> list[Factors]:
    return [factorize(data.table.columns[j], data.table.names[j]) for j in columns]


def _interleave(columns: Sequence[Array]) -> Array:
    return columns[0] if len(columns) == 1 else np.column_stack(columns).ravel()


def _inside(states: Sequence[Factors], starts: Ints, missing: str) -> Array:
    """Mark the cells that are not padding after the end of their sequence."""
    observed = _interleave([factors.positions >= 0 for factors in states])
    if missing == "category" or observed.all():
        return np.ones(len(observed), dtype=bool)
    return positions_of(starts) < np.repeat(lengths_up_to_last(observed, starts), np.diff(starts))


def _declared(categories: Any, data: Sequences) -> list[list[Any] | None]:
    """The declared labels of each column of `data.table`. A flat list is for the states alone."""
    names = data.table.names
    if data.form == "table" or isinstance(categories, Mapping):
        return declared_per_column(categories, names)
    if pd.api.types.is_list_like(categories) and all(map(pd.api.types.is_list_like, categories)):
        if data.has_channels:
            return declared_per_column(categories, names)
        categories = list(dict.fromkeys(label for labels in categories for label in labels))
    return [*declared_per_column(categories, names[:1]), *[None] * (len(names) - 1)]


def _unite(parts: Sequence[Alphabet], missing: str) -> Alphabet:
    """One alphabet for all positions. An order that all of them share is kept."""
    observed = [part for part in parts if part.labels != (None,)] or parts[:1]
    orders = {tuple(x for x in part.labels if x is not None) for part in observed}
    labels = [x for part in observed for x in part.labels if x is not None]
    labels = list(dict.fromkeys(labels)) if len(orders) == 1 else sort_labels(labels)
    if not labels or (missing == "category" and any(None in part.labels for part in parts)):
        labels.append(None)
    return Alphabet(tuple(labels), observed[0].dtype)


def _encode(
    states: Sequence[Factors],
    others: Sequence[Factors],
    alphabets: Sequence[Alphabet],
    starts: Ints,
    present: Array,
    missing: str,
    handle_unknown: str,
) -> SequenceRows:
    codes = [
        alphabets[0].encode(factors, missing, handle_unknown, present[j :: len(states)])
        for j, factors in enumerate(states)
    ]
    covariates = np.empty((len(present), len(others)), dtype=np.int32)
    for j, factors in enumerate(others):
        covariates[:, j] = alphabets[j + 1].encode(factors, missing, handle_unknown, present)
    return SequenceRows(_interleave(codes), covariates, starts)


def _describe(codes: Ints, size: int, weights: Floats, positions: Ints) -> tuple[Floats, float]:
    """The margin and the renewal rate of a covariate."""
    weights = weights * (codes >= 0)
    counts = np.bincount(np.maximum(codes, 0), weights, size)
    margin = counts / counts.sum() if counts.any() else np.full(size, 1 / size)
    pairs = weights[1:] * (positions[1:] > 0) * (codes[:-1] >= 0)
    changes_if_independent = pairs.sum() * (1 - margin @ margin)
    changes = pairs[codes[1:] != codes[:-1]].sum()
    return margin, float(min(changes / changes_if_independent, 1.0)) if changes else 0.0
