"""What a fit keeps of each covariate: its labels or its type, and how it is distributed.

A `Covariate` is taken as labels and a `NumericCovariate` as numbers. Both have the same methods,
on *values* with one entry per cell of the sequences: codes for the first, floats for the second.
"""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from sklearn_seq._data.frames import as_numbers, cast_labels, holds_numbers
from sklearn_seq._data.labels import MISSING, Alphabet, FactorizedColumn, factorize
from sklearn_seq._data.sequences import Sequences
from sklearn_seq._sequences.clocks import advanced, learn_clocks, read_clock, steady_step
from sklearn_seq._sequences.misreading import warn_of_numeric_levels, warn_of_unknown_levels
from sklearn_seq._sequences.rows import LATENT, SequenceRows
from sklearn_seq._utils.checks import list_some
from sklearn_seq._utils.ragged import carry_forward, positions_of, starts_of
from sklearn_seq._utils.types import Array, Floats, Ints

# Samples start at one of so many quantiles of a number, so that a model's size does not grow with
# its data.
_N_FIRST_VALUES = 256


@dataclass(frozen=True, eq=False)
class Covariate:
    """A covariate that is taken as labels, with what is assumed about it where it is not given.

    `margin` is its distribution in the training data. `renewal` is the chance of a new draw from
    that at each step. It `is_fixed` if no training row showed two of its labels. If the labels are
    numbers that rise steadily, `step` is their average change. A clock advances by that, and takes
    the label that is nearest to its value.
    """

    blank: ClassVar[float] = MISSING

    name: Hashable
    channel: int
    alphabet: Alphabet
    margin: Floats = field(default_factory=lambda: np.empty(0))
    renewal: float = 0.0
    is_fixed: bool = False
    step: float = 0.0
    is_clock: bool = False

    def read(
        self, data: Sequences, column: int, missing: str, handle_unknown: str, present: Array | None
    ) -> Ints:
        """Encode a column of the user's data. Only the cells that are `present` are checked."""
        if self.is_clock:
            return self._nearest_codes(read_clock(data, column, self.step))
        factors = _factorize(data, column)
        codes = self.alphabet.encode(factors, missing, handle_unknown, present)
        checked = codes if present is None else np.where(present, codes, MISSING)
        warn_of_unknown_levels(factors, checked, self.alphabet)
        return codes

    def encode(self, given: Any, missing: str) -> Ints:
        """Encode values that the user asks for, which must be ones that the model knows."""
        if self.is_clock:
            return self._nearest_codes(as_numbers(given, self.name))
        factors, known = factorize(given, self.name), self.alphabet.code_of
        if strangers := [x for x in factors.used_values() if x is not None and x not in known]:
            raise ValueError(
                f"covariates gives {self.name!r} the value {list_some(strangers)}, not seen in "
                f"fit; use one of {list_some(self.alphabet.labels)}."
            )
        return self.alphabet.encode(factors, missing)

    def decode(self, values: Ints) -> Any:
        return self.alphabet.decode(values)

    def is_given(self, values: Ints) -> Array:
        return values >= 0

    def advanced(self, values: Ints, starts: Ints) -> Ints:
        """The values of a clock, with its gaps filled."""
        numbers = np.append(self._numbers, np.nan)[np.maximum(values, MISSING)]
        return self._nearest_codes(advanced(numbers, starts, self.step))

    def describing(self, values: Ints, weights: Floats, positions: Ints) -> Self:
        """This covariate, with the distribution of these weighted cells."""
        size = len(self.alphabet)
        weights = weights * (values >= 0)
        counts = np.bincount(np.maximum(values, 0), weights, size)
        margin = counts / counts.sum() if counts.any() else np.full(size, 1 / size)
        # A new draw repeats the label with chance Σ margin², so not every renewal is a change.
        pairs = weights[1:] * (positions[1:] > 0) * (values[:-1] >= 0)
        changes_if_independent = pairs.sum() * (1 - margin @ margin)
        changes = pairs[values[1:] != values[:-1]].sum()
        renewal = float(min(changes / changes_if_independent, 1.0)) if changes else 0.0
        return replace(self, margin=margin, renewal=renewal)

    def draw(self, starts: Ints, rng: np.random.Generator) -> Ints:
        """Draw values like those of the training data, for rows with these `starts`."""
        is_later = positions_of(starts) > 0
        draws = rng.choice(len(self.margin), size=len(is_later), p=self.margin)
        if self.is_clock:
            return self.advanced(np.where(is_later, MISSING, draws), starts)
        is_kept = is_later & (rng.random(len(is_later)) >= self.renewal)
        return carry_forward(draws[:, None], is_kept[:, None])[:, 0]

    @property
    def _numbers(self) -> Floats:
        return np.array(self.alphabet.labels, dtype=float)

    def _nearest_codes(self, numbers: Floats) -> Ints:
        """The code of the label that is nearest to each number."""
        labels = self._numbers
        order = np.argsort(labels)[: max(len(self.alphabet.known_labels), 1)]  # NaN sorts last.
        midpoints = (labels[order][1:] + labels[order][:-1]) / 2
        return np.where(np.isnan(numbers), MISSING, order[np.searchsorted(midpoints, numbers)])


@dataclass(frozen=True, eq=False)
class NumericCovariate:
    """A covariate that is taken as a number.

    Where it is not given, a sample starts at one of `first_values` and changes by `step`, the
    median change in the training data: an age rises and an income at entry stays. It is 0 for a
    number that rises about as often as it falls. A clock has its average change instead, and
    advances by that in gaps and in coming steps too.
    """

    blank: ClassVar[float] = np.nan

    name: Hashable
    channel: int
    dtype: str
    first_values: Floats = field(default_factory=lambda: np.zeros(1))
    step: float = 0.0
    is_clock: bool = False

    def read(
        self, data: Sequences, column: int, missing: str, handle_unknown: str, present: Array | None
    ) -> Floats:
        if self.is_clock:
            values = read_clock(data, column, self.step)
        else:
            values = data.per_cell(data.numbers(column))
        if missing == "error" and np.isnan(values if present is None else values[present]).any():
            raise ValueError(
                f"Column {self.name!r} has missing cells (NaN or None), and missing='error'. Fill "
                "them, or use missing='marginalize'."
            )
        return values

    def encode(self, given: Any, missing: str) -> Floats:
        return as_numbers(given, self.name)

    def decode(self, values: Floats) -> Any:
        typed = cast_labels(values.astype(object), self.dtype)
        return values if typed.dtype == object else typed

    def is_given(self, values: Floats) -> Array:
        return ~np.isnan(values)

    def advanced(self, values: Floats, starts: Ints) -> Floats:
        return advanced(values, starts, self.step)

    def describing(self, values: Floats, weights: Floats, positions: Ints) -> Self:
        """This covariate, with the trend of these weighted cells and quantiles of its first values.

        If no row has it at the first step, the earliest values are taken back along the trend.
        """
        weights = weights * ~np.isnan(values)
        if not weights.any():
            return self
        pairs = weights[1:] * (positions[1:] > 0) * (weights[:-1] > 0)
        step = self.step if self.is_clock else _trend(np.diff(values), pairs)
        earliest = positions[weights > 0].min()
        levels = (np.arange(_N_FIRST_VALUES) + 0.5) / _N_FIRST_VALUES
        first = _quantiles(values, weights * (positions == earliest), levels) - earliest * step
        return replace(self, first_values=first, step=step)

    def draw(self, starts: Ints, rng: np.random.Generator) -> Floats:
        first = rng.choice(self.first_values, size=len(starts) - 1)
        return np.repeat(first, np.diff(starts)) + positions_of(starts) * self.step


AnyCovariate = Covariate | NumericCovariate


def learn_covariates(
    data: Sequences,
    columns: Sequence[int],
    weights: Floats,
    present: Array | None,
    declared: Sequence[list[Any] | None],
    missing: str,
    clocks: Any,
    as_numbers_in: Collection[int],
) -> tuple[tuple[Covariate, ...], tuple[NumericCovariate, ...]]:
    """The covariates in these `columns`, as yet without their distributions.

    `declared` has the labels, or None, for every column of `data`. Numbers stay numbers in the
    columns `as_numbers_in`, and are labels elsewhere.
    """
    clock_steps = learn_clocks(clocks, data, columns, weights)
    labelled, numeric = [], []
    for j in columns:
        name, cells = data.table.names[j], data.table.columns[j]
        if j in as_numbers_in and declared[j] is None and holds_numbers(cells):
            step, is_clock = clock_steps.get(j, 0.0), j in clock_steps
            numeric.append(
                NumericCovariate(name, j, cells.dtype.name, step=step, is_clock=is_clock)
            )
        else:
            labelled.append(
                _learn_labels(data, j, present, declared[j], missing, clock_steps.get(j))
            )
    return tuple(labelled), tuple(numeric)


def fill_fixed(covariates: Sequence[Covariate], rows: SequenceRows) -> SequenceRows:
    """Give a gap in a fixed covariate the label that its row shows, or else make it LATENT.

    The covariates of `rows` change in place. A row that shows two labels keeps its gaps.
    """
    for covariate, codes in zip(covariates, rows.covariates.T, strict=True):
        if covariate.is_fixed and codes.min(initial=0) < 0:
            lowest, highest = (x[rows.row_of_cell] for x in _known_range(codes, rows.starts))
            np.copyto(codes, highest, where=(codes == MISSING) & (lowest == highest))
            codes[highest < 0] = LATENT
    return replace(rows)  # The codes have changed in place, so this drops what was cached.


def with_each_latent_label(
    rows: SequenceRows, margins: Sequence[Floats]
) -> tuple[SequenceRows, Ints, Floats]:
    """A copy of each row for each way to fill its LATENT covariates, its row, and its prior."""
    sizes = np.where(rows.latent, [len(margin) for margin in margins], 1)
    origin = np.repeat(np.arange(len(rows)), sizes.prod(axis=1))
    # The rank of a copy among those of its row has a digit for each covariate, which is its label.
    rank = positions_of(starts_of(sizes.prod(axis=1)))
    prior = np.ones(len(origin))
    copies = rows.take(origin)
    for j, (codes, margin) in enumerate(zip(copies.covariates.T, margins, strict=True)):
        rank, label = np.divmod(rank, sizes[origin, j])
        prior *= np.where(rows.latent[origin, j], margin[label], 1.0)
        codes[codes == LATENT] = label[copies.row_of_cell[codes == LATENT]]
    return copies, origin, prior


def _learn_labels(
    data: Sequences,
    column: int,
    present: Array | None,
    declared: list[Any] | None,
    missing: str,
    clock_step: float | None,
) -> Covariate:
    """The covariate with labels in a `column`. It is a clock if it has a `clock_step`."""
    name, factors = data.table.names[column], _factorize(data, column)
    if clock_step is not None and data.form == "table":  # The later steps have labels too.
        values = read_clock(data, column, clock_step).astype(object)
        factors = factorize(cast_labels(values, data.table.columns[column].dtype), name)
    alphabet = Alphabet.learn(factors, present, declared, missing)
    if declared is None and not factors.is_categorical:
        n_cells = int(data.starts[-1] if present is None else present.sum())
        warn_of_numeric_levels(name, alphabet, len(data) if data.form == "table" else n_cells)
    if clock_step is not None:
        return Covariate(name, column, alphabet, step=clock_step, is_clock=True)
    codes = factors.positions if present is None else np.where(present, factors.positions, MISSING)
    lowest, highest = _known_range(codes, data.starts)
    if (lowest >= highest).all():
        return Covariate(name, column, alphabet, is_fixed=True)
    return Covariate(name, column, alphabet, step=steady_step(data, column))


def _factorize(data: Sequences, column: int) -> FactorizedColumn:
    """The distinct values of a covariate, with a position for each cell of the sequences."""
    factors = factorize(data.table.columns[column], data.table.names[column])
    return factors._replace(positions=data.per_cell(factors.positions))


def _known_range(codes: Ints, starts: Ints) -> tuple[Ints, Ints]:
    """Per row, the lowest and the highest known code; where there is none, the highest is below."""
    above = np.iinfo(np.int32).max
    filled = np.diff(starts) > 0
    lowest, highest = np.full(len(filled), above), np.full(len(filled), MISSING)
    known = np.where(codes < 0, np.int32(above), codes)
    lowest[filled] = np.minimum.reduceat(known, starts[:-1][filled])
    highest[filled] = np.maximum.reduceat(codes, starts[:-1][filled])
    return lowest, highest


def _quantiles(sample: Floats, weights: Floats, levels: Floats) -> Floats:
    """The first values of a weighted sample at which its distribution function reaches `levels`."""
    sample, weights = sample[weights > 0], weights[weights > 0]
    order = np.argsort(sample)
    below = weights[order].cumsum()
    return sample[order][np.searchsorted(below, levels * below[-1])]


def _trend(changes: Floats, weights: Floats) -> float:
    """The median change, if all go one way or they lean one way by three standard errors."""
    rises, falls = weights[changes > 0].sum(), weights[changes < 0].sum()
    error = np.linalg.norm(weights[np.abs(changes) > 0])
    if not weights.any() or (min(rises, falls) > 0 and abs(rises - falls) <= 3 * error):
        return 0.0
    return float(_quantiles(changes, weights, np.array([0.5]))[0])
