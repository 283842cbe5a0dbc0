"""Encoding of sequences: one alphabet for the states, and one for each covariate."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from sklearn_seq._data.encoding import (
    encode_columns,
    fill_labels,
    reserve_among,
    reserved_probability,
)
from sklearn_seq._data.frames import Table, as_table, take_cells
from sklearn_seq._data.labels import (
    MISSING,
    Alphabet,
    FactorizedColumn,
    as_index,
    declared_per_column,
    learn_alphabets,
    sort_labels,
)
from sklearn_seq._data.sequences import Sequences, as_sequences
from sklearn_seq._sequences.absorbing import (
    absorbing_codes,
    check_absorbed,
    follow_up_shares,
    warn_of_final_labels,
)
from sklearn_seq._sequences.clocks import is_held, warn_of_held_clock
from sklearn_seq._sequences.covariates import (
    AnyCovariate,
    Covariate,
    NumericCovariate,
    fill_fixed,
    learn_covariates,
)
from sklearn_seq._sequences.extension import extend_rows, extend_table, with_columns
from sklearn_seq._sequences.misreading import (
    check_state_channel,
    check_steps,
    warn_of_odd_states,
    warn_of_text_order,
    warn_of_unknown_states,
)
from sklearn_seq._sequences.rows import SequenceRows
from sklearn_seq._utils.checks import list_some
from sklearn_seq._utils.ragged import lengths_up_to_last, positions_of
from sklearn_seq._utils.types import Array, Floats, Ints


class Channel(NamedTuple):
    """A state that each step has, with its column in the training data."""

    name: Hashable
    column: int
    alphabet: Alphabet

    def decode(self, codes: Ints) -> Any:
        """The labels, with a blank for each cell that has ENDED."""
        if codes.min(initial=0) >= 0:
            return self.alphabet.decode(codes)
        labels = self.alphabet.decode(np.arange(len(self.alphabet)))
        return take_cells(labels, np.maximum(codes, -1))


@dataclass(frozen=True, eq=False)
class SequenceEncoder:
    """The alphabets, the rules for missing and unknown cells, and the form of the training data.

    Attributes
    ----------
    alphabet
        The labels of the states.
    covariates, numeric
        The covariates that are taken as labels, and those that are taken as numbers.
    form, container, names
        As in the `Sequences` of the training data, and their table.
    lengths, length_shares
        The lengths that occur, and the chance with which a sample draws each.
    reserve
        The probability of an unknown label in a cell.
    absorbing, never_left
        The codes that are declared absorbing, and others that behave so in the training data.
    """

    alphabet: Alphabet
    covariates: tuple[Covariate, ...]
    form: str
    container: str
    names: tuple[Hashable, ...]
    lengths: Ints = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    length_shares: Floats = field(default_factory=lambda: np.empty(0))
    missing: str = "marginalize"
    handle_unknown: str = "smooth"
    reserve: float = 0.0
    numeric: tuple[NumericCovariate, ...] = ()
    absorbing: tuple[int, ...] = ()
    never_left: tuple[int, ...] = ()

    @property
    def state_channels(self) -> tuple[Channel, ...]:
        """The states of a step. That of a wide table gets a column before all the covariates."""
        if self.form == "table":
            return (Channel("state", -1, self.alphabet),)
        return (Channel(self.names[0], 0, self.alphabet),)

    @property
    def all_covariates(self) -> tuple[AnyCovariate, ...]:
        return (*self.covariates, *self.numeric)

    def covariates_in(self, rows: SequenceRows) -> list[tuple[AnyCovariate, Array]]:
        """Each of `all_covariates`, with a view of its values in `rows`."""
        return list(zip(self.all_covariates, [*rows.covariates.T, *rows.numbers.T], strict=True))

    @property
    def margins(self) -> tuple[Floats, ...]:
        """The distribution of each of `covariates` in the training data."""
        return tuple(covariate.margin for covariate in self.covariates)

    @property
    def steps(self) -> tuple[Hashable, ...]:
        """The names of the columns that hold states, if the training data were a table."""
        fixed = {covariate.channel for covariate in self.all_covariates}
        return tuple(name for j, name in enumerate(self.names) if j not in fixed)

    @property
    def is_wide_frame(self) -> bool:
        return self.form == "table" and self.container != "array"

    @property
    def is_ragged(self) -> bool:
        """Whether the training sequences differ in length."""
        return self.form == "lists" or len(self.lengths) > 1

    # Learning from the training data.

    @classmethod
    def learn(
        cls,
        data: Sequences,
        weights: Floats,
        covariate_columns: Sequence[int],
        *,
        categories: Any = "auto",
        missing: str = "marginalize",
        handle_unknown: str = "smooth",
        smoothing: float | str = "auto",
        as_numbers_in: Collection[int] = (),
        absorbing: Any = None,
        clocks: Any = None,
    ) -> tuple[Self, SequenceRows]:
        """Learn the alphabets from the rows of positive weight, and encode every row.

        Numbers stay numbers in the columns `as_numbers_in`. The other arguments are the user's.
        """
        data = data.with_covariates(covariate_columns)
        states = data.factorize_states()
        declared = _declared(categories, data)
        present = _before_padding(states, data.starts, missing)
        if not weights.all():
            has_weight = np.repeat(weights > 0, np.diff(data.starts))
            present = has_weight if present is None else has_weight & present

        blank = Alphabet((0,), "int64")  # An encoder of several channels keeps it.
        encoder = cls(blank, (), data.form, data.table.container, data.table.names, missing=missing)
        for_states = [declared[j] for j in data.state_columns]
        encoder = encoder._with_alphabets(data, states, present, for_states, absorbing)
        labelled, numeric = learn_covariates(
            data, covariate_columns, weights, present, declared, missing, clocks, as_numbers_in
        )
        codes = absorbing_codes(absorbing, encoder.state_channels[0].alphabet)
        encoder = replace(encoder, covariates=labelled, numeric=numeric, absorbing=codes)

        rows = encoder._encode(data, states, [c.channel for c in encoder.all_covariates], present)
        if absorbing is None or encoder.absorbing:  # An empty list says that there are none.
            encoder = replace(encoder, never_left=encoder._find_never_left(rows, weights))
        encoder = encoder.finished(rows, weights, handle_unknown, smoothing)
        if numeric:
            encoder._warn_of_held_numbers(rows, rows.lifetimes() * (weights > 0))
        return encoder, rows

    def _with_alphabets(
        self,
        data: Sequences,
        states: Sequence[FactorizedColumn],
        present: Array | None,
        declared: Sequence[list[Any] | None],
        absorbing: Any,
    ) -> Self:
        """This encoder with the labels of the states, and a warning if a column looks like none."""
        cells = None if present is None else present.reshape(-1, len(states))
        alphabets, undeclared = learn_alphabets(states, cells, declared, self.missing)
        n_cells = int(data.starts[-1] if present is None else present.sum())
        warn_of_odd_states(undeclared, n_cells // len(states))
        warn_of_text_order([column.name for column in states])
        return replace(self, alphabet=_unite(alphabets, self.missing))

    def _find_never_left(self, rows: SequenceRows, weights: Floats) -> tuple[int, ...]:
        return warn_of_final_labels(rows, weights, self.alphabet)

    def finished(
        self, rows: SequenceRows, weights: Floats, handle_unknown: str, smoothing: float | str
    ) -> Self:
        """This encoder, with what follows from its encoded training rows."""
        reserve = reserved_probability(rows, weights, handle_unknown, smoothing)
        encoder = replace(self, handle_unknown=handle_unknown, reserve=reserve)
        return encoder.describing(rows, weights)

    def describing(self, rows: SequenceRows, weights: Floats) -> Self:
        """This encoder, with the lengths and the distribution of covariates that `rows` have."""
        by_length = np.bincount(rows.lengths, weights)
        lengths = np.flatnonzero(by_length)
        if self.absorbing:
            shares = follow_up_shares(rows, weights, lengths)
        else:
            shares = by_length[lengths] / weights.sum()
        encoder = replace(self, lengths=lengths, length_shares=shares)
        if not self.all_covariates:
            return encoder
        in_life = weights[rows.row_of_cell] * (rows.positions < rows.lifetimes()[rows.row_of_cell])
        # Those who live long must not count for more in the share of, say, women.
        at_entry = in_life * (rows.positions == 0) if self.absorbing else in_life
        covariates = tuple(
            c.describing(codes, at_entry if c.is_fixed else in_life, rows.positions)
            for c, codes in zip(self.covariates, rows.covariates.T, strict=True)
        )
        numeric = tuple(
            c.describing(values, in_life, rows.positions)
            for c, values in zip(self.numeric, rows.numbers.T, strict=True)
        )
        return replace(encoder, covariates=covariates, numeric=numeric)

    def totals(self, rows: SequenceRows, weights: Floats) -> tuple[float, tuple[Floats, ...]]:
        """The sums over a block of a wide table from which `reserve` and `margins` follow.

        They are the weight of the known cells, and that of each label of each covariate.
        """
        n_steps = rows.lifetimes()
        in_margins = weights * (n_steps > 0 if self.absorbing else n_steps)  # As in `describing`.
        at_first_step = rows.covariates[rows.starts[:-1]].T
        by_label = tuple(
            np.bincount(codes[codes >= 0], in_margins[codes >= 0], len(covariate.alphabet))
            for covariate, codes in zip(self.covariates, at_first_step, strict=True)
        )
        return float(weights @ rows.count_known()), by_label

    def with_totals(self, n_known: float, by_label: Sequence[Floats]) -> Self:
        """This encoder, which has seen only some of the rows, with the `totals` of all."""
        covariates = tuple(
            replace(c, margin=counts / counts.sum()) if counts.any() else c
            for c, counts in zip(self.covariates, by_label, strict=True)
        )
        return replace(self, covariates=covariates, reserve=self.reserve and reserve_among(n_known))

    # From the user's data to rows.

    def encode(self, X: Any, by_position: bool = False) -> SequenceRows:
        """Encode `X`, which must start where the training data did if `by_position`."""
        data, covariate_columns = self.read(X)
        self._check_names(data, by_position)
        states = data.factorize_states()
        present = _before_padding(states, data.starts, self.missing)
        rows = self._encode(data, states, covariate_columns, present)
        if self.numeric:
            self._warn_of_held_numbers(rows, rows.lifetimes())
        return rows

    def read(self, X: Any) -> tuple[Sequences, list[int]]:
        """Recognise the form of `X`, and find the columns of its covariates."""
        data = as_sequences(X)
        if self.form == "table" and self.all_covariates and data.form == "matrix":
            data = Sequences("table", as_table(X), data.starts)
        columns = self.find_covariates(data)
        return data.with_covariates(columns), columns

    def find_covariates(self, data: Sequences) -> list[int]:
        """The columns of `data` that hold `all_covariates`."""
        found = self._locate(data, {c.name: c.channel for c in self.all_covariates})
        if lacking := [c.name for c in self.all_covariates if c.name not in found]:
            form = "a wide frame" if self.form == "table" else "per-sequence frames or a 3-D array"
            raise ValueError(
                f"The model was fitted with the covariate {list_some(lacking)}, which is not "
                f"in X. Pass {form} with the columns used in fit. The `covariates` of a forecast "
                "are those of the coming steps, and do not replace these."
            )
        return [found[covariate.name] for covariate in self.all_covariates]

    def _locate(self, data: Sequences, in_fit: Mapping[Hashable, int]) -> dict[Hashable, int]:
        """Where `data` has the columns with these names and numbers in fit, as far as it has them.

        They are found by name if both sides have names, and otherwise by number.
        """
        names = data.table.names
        if "array" not in (self.container, data.table.container):
            return {name: names.index(name) for name in in_fit if name in names}
        is_as_wide = data.form == "table" and len(names) == len(self.names)
        has_columns = is_as_wide if self.form == "table" else data.has_channels
        return {name: j for name, j in in_fit.items() if has_columns and j < len(names)}

    def _check_names(self, data: Sequences, by_position: bool) -> None:
        """Make sure that the columns which are read as states are those that were in fit."""
        if "array" in (self.container, data.table.container):
            return
        if self.form != "table":
            check_state_channel(data, self.names, [c.name for c in self.all_covariates])
        elif data.form == "table":
            check_steps(data.state_names, self.steps, by_position)
        elif data.table.names[0] in set(self.names).difference(self.steps):
            raise ValueError(
                f"The state must be the first column of each frame, but {data.table.names[0]!r} "
                "is a covariate."
            )

    def _alphabets_in(self, data: Sequences) -> list[Alphabet]:
        """The alphabet of each of the `state_columns` of `data`."""
        alphabets = [channel.alphabet for channel in self.state_channels]
        return alphabets * len(data.state_columns) if data.form == "table" else alphabets

    def _encode(
        self,
        data: Sequences,
        states: Sequence[FactorizedColumn],
        covariate_columns: Sequence[int],
        present: Array | None,
    ) -> SequenceRows:
        """Encode `data`. Only the cells that are `present` (all, if None) can be refused."""
        checked = None if present is None else present.reshape(-1, len(states))
        codes = self._encode_states(data, states, checked)
        return self._with_covariates(codes.ravel(), data, covariate_columns, present)

    def _encode_states(
        self, data: Sequences, states: Sequence[FactorizedColumn], checked: Array | None
    ) -> Ints:
        """The codes of the `state_columns` of `data`, side by side as they are there."""
        alphabets = self._alphabets_in(data)
        narrow = np.min_scalar_type(-max(map(len, alphabets)))  # It is much faster to transpose.
        codes = np.empty((data.table.n_rows, len(states)), dtype=narrow, order="F")
        encode_columns(codes, states, alphabets, self.missing, self.handle_unknown, checked)
        seen = codes if checked is None else np.where(checked, codes, MISSING)
        warn_of_unknown_states(data, states, alphabets, seen)
        return np.ascontiguousarray(codes, dtype=np.int32)

    def _with_covariates(
        self, states: Ints, data: Sequences, columns: Sequence[int], present: Array | None
    ) -> SequenceRows:
        """Checked rows with these codes of states, and the covariates in `columns` of `data`."""
        covariates = np.empty((len(states), len(self.covariates)), dtype=np.int32)
        numbers = np.empty((len(states), len(self.numeric)))
        rows = SequenceRows(states, covariates, data.starts, numbers, self.absorbing)
        for (covariate, values), j in zip(self.covariates_in(rows), columns, strict=True):
            values[:] = covariate.read(data, j, self.missing, self.handle_unknown, present)
        rows = fill_fixed(self.covariates, rows)
        return check_absorbed(rows, self.state_channels[0].alphabet, present)

    def _warn_of_held_numbers(self, rows: SequenceRows, lengths: Ints) -> None:
        """Warn of numbers with a trend that a row lacks at either end of its first `lengths`."""
        for c, values in zip(self.numeric, rows.numbers.T, strict=True):
            if c.step and not c.is_clock and is_held(c.is_given(values), rows.starts, lengths):
                where = "where a sequence begins or ends without it"
                warn_of_held_clock(c.name, c.step, where, "Otherwise fill its cells.")

    def _warn_of_held_in_padding(self, rows: SequenceRows) -> None:
        """Trailing missing states bear on no score, but they are imputed."""
        if self.numeric:
            is_padded = (rows.lengths > rows.ends()) & ~rows.follow_up().is_absorbed
            self._warn_of_held_numbers(rows, rows.lengths * is_padded)

    # From rows to the user's data.

    def decode(self, rows: SequenceRows) -> Any:
        if self.is_wide_frame and self._fits_wide_frame(rows):
            return self._as_wide_frame(rows)
        columns = {c.channel: (c.name, c.decode(x)) for c, x in self.covariates_in(rows)}
        form, container = self.form, self.container
        if form == "table":
            form, container = ("frames", container) if columns else ("matrix", "array")
        for channel, codes in zip(self.state_channels, rows.codes.T, strict=True):
            columns[channel.column] = (channel.name, channel.decode(codes))
        if container == "array":  # Each column keeps its number, and those not in use are NaN.
            for j in set(range(max(columns))).difference(columns):
                columns[j] = (j, np.full(len(rows.states), np.nan))
        names, cells = zip(*(columns[j] for j in sorted(columns)), strict=True)
        index = rows.positions if container == "pandas" else None
        return Sequences(form, Table(names, cells, container, index), rows.starts).to_user()

    def _fits_wide_frame(self, rows: SequenceRows) -> bool:
        """Whether the rows are equally long, and each covariate follows from its first value."""
        if np.ptp(rows.lengths):
            return False
        for covariate, values in self.covariates_in(rows):
            implied = np.repeat(values[rows.starts[:-1]], rows.lengths)
            if covariate.is_clock:
                implied[rows.positions > 0] = covariate.blank
                implied = covariate.advanced(implied, rows.starts)
            if not np.allclose(values, implied, rtol=1e-12, atol=0):
                return False
        return True

    def _as_wide_frame(self, rows: SequenceRows) -> Any:
        """Rows as long as those of fit get its columns. Otherwise their steps are numbered."""
        length = int(rows.lengths[0])
        columns = {c.name: c.decode(x)[::length] for c, x in self.covariates_in(rows)}
        names, steps = self.names, self.steps
        if length != len(steps):
            steps = tuple(range(length) if self.container == "pandas" else map(str, range(length)))
            names = (*columns, *steps)
        states = self.alphabet.decode(rows.states)
        columns |= {name: states[j::length] for j, name in enumerate(steps)}
        return Table(names, tuple(columns[name] for name in names), self.container).to_user()

    def fill(self, X: Any, rows: SequenceRows, values: Floats) -> Any:
        self._warn_of_held_in_padding(rows)
        data, filled = self.read(X)[0], rows.filled(values)
        alphabets = self._alphabets_in(data)
        table = fill_labels(data.table, data.state_columns, alphabets, rows.codes, filled.codes)
        return with_columns(X, data, table.columns)

    def label_frame(self, rows: SequenceRows, posteriors: Floats) -> pd.DataFrame:
        return pd.DataFrame(posteriors, columns=self.alphabet.to_index())

    def missing_columns(self, X: Any, rows: SequenceRows) -> pd.Index:
        self._warn_of_held_in_padding(rows)
        data = self.read(X)[0]
        positions = rows.positions[rows.states == MISSING]
        return (
            as_index(data.state_names)[positions] if data.form == "table" else pd.Index(positions)
        )

    def extended(self, X: Any, rows: SequenceRows, values: Floats) -> Any:
        """Copy `X`, continued as `rows` are, with the codes `values` in their missing cells."""
        data, covariate_columns = self.read(X)
        codes = values.astype(np.int64).reshape(-1, len(self.state_channels))
        steps = len(codes) // len(rows)
        if data.form == "table":
            names = self.steps if self.is_wide_frame else ()
            codes = codes.reshape(-1, steps)
            return extend_table(
                data, rows.ends(), codes, lambda _, new: self.alphabet.decode(new), names
            )
        new = {}
        for j, (covariate, column) in zip(covariate_columns, self.covariates_in(rows), strict=True):
            future = column[rows.states == MISSING]
            cells = np.flatnonzero(covariate.is_given(future))
            new[j] = cells, covariate.decode(future[cells])
        for j, channel, future in zip(
            data.state_columns, self.state_channels, codes.T, strict=True
        ):
            cells = np.flatnonzero(future >= 0)
            new[j] = cells, channel.decode(future[cells])
        return extend_rows(X, data, rows.ends(), steps, new)


def _before_padding(states: Sequence[FactorizedColumn], starts: Ints, missing: str) -> Array | None:
    """Mark the steps up to the last one of their sequence that has a state; None if all."""
    if missing == "category" or all(column.positions.min(initial=0) >= 0 for column in states):
        return None
    is_observed = np.column_stack([column.positions >= 0 for column in states])
    has_state = np.asarray(is_observed.reshape(starts[-1], -1).any(axis=1))  # In any channel.
    return positions_of(starts) < np.repeat(lengths_up_to_last(has_state, starts), np.diff(starts))


def _declared(categories: Any, data: Sequences) -> list[list[Any] | None]:
    """The declared labels of each column of `data.table`. A flat list is for the states alone."""
    names, is_list = data.table.names, pd.api.types.is_list_like
    if isinstance(categories, Mapping) or not is_list(categories):
        return declared_per_column(categories, names)
    if all(map(is_list, categories)):
        if data.has_channels or data.form == "table":
            return declared_per_column(categories, names)
        # These are lists by position, and all positions lie in one column.
        categories = list(dict.fromkeys(label for labels in categories for label in labels))
    labels, states = declared_per_column(categories, names[:1])[0], set(data.state_columns)
    return [labels if j in states else None for j in range(len(names))]


def _unite(alphabets: Sequence[Alphabet], missing: str) -> Alphabet:
    """One alphabet for all positions. An order that all of them share is kept."""
    observed = [alphabet for alphabet in alphabets if alphabet.known_labels] or alphabets[:1]
    labels = list(observed[0].known_labels)
    if any(alphabet.known_labels != observed[0].known_labels for alphabet in observed):
        labels = sort_labels(label for alphabet in observed for label in alphabet.known_labels)
    if not labels or (missing == "category" and any(None in a.labels for a in alphabets)):
        labels.append(None)
    return Alphabet(tuple(labels), observed[0].dtype)
