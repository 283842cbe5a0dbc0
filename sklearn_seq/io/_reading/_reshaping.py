"""The public functions that give data in memory another shape, and guess nothing."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from sklearn_seq._data.frames import as_table, is_polars, is_sequence
from sklearn_seq._data.labels import sort_labels
from sklearn_seq._utils.checks import check_flag, check_number, list_some
from sklearn_seq._utils.ragged import starts_of
from sklearn_seq._utils.types import Floats, Ints
from sklearn_seq._utils.warn import warn
from sklearn_seq.exceptions import InputWarning
from sklearn_seq.io._reading._column import is_declared_order
from sklearn_seq.io._reading._time import place_in_time
from sklearn_seq.io._reading._timeline import Steps, Timeline, schedule


def sequences_from_long(
    frame: Any,
    id: Hashable,
    time: Hashable,
    state: Hashable,
    covariates: Any = None,
    *,
    fill_gaps: bool = False,
    time_format: str | None = None,
    time_order: Sequence[Any] | None = None,
) -> list[Any]:
    """Build `X` from a table that has a row per individual and time.

    Parameters
    ----------
    frame : pandas or Polars DataFrame
        The long table.
    id, time, state : column names
        Sequences come in the order of their sorted ids, as in `groupby`, and run in that of time.
        Numbers, dates, clock times and one prefix with a number are put in true order, also if
        written as text. Other text is sorted, with a warning.
    covariates : list of column names, optional
        The columns that follow the state in each individual's frame.
    fill_gaps : bool, default=False
        By default an individual's rows are consecutive steps. If True, steps lie on the regular
        grid of the times, and one that an individual skips becomes a missing cell. Times on no
        grid count as consecutive visits, with a warning.
    time_format : str, optional
        How the times are written, such as "%d/%m/%Y".
    time_order : list, optional
        All the times, first to last.

    Returns
    -------
    list
        With covariates, a DataFrame per individual, indexed by time and with the state first.
        Without, a list of states per individual, or a Series if the states are categorical.

    See Also
    --------
    read_sequences : Read any layout, also with periods, ties, weights and codes for missing.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn_seq.io import sequences_from_long
    >>> table = pd.DataFrame({"who": [2, 1, 1, 2, 2], "year": [3, 3, 1, 1, 2], "job": [*"abcde"]})
    >>> sequences_from_long(table, id="who", time="year", state="job")
    [['c', 'b'], ['d', 'e', 'a']]
    """
    check_flag("fill_gaps", fill_gaps)
    if not (isinstance(frame, pd.DataFrame) or is_polars(frame)):
        raise TypeError(f"frame must be a pandas or Polars DataFrame; got {type(frame).__name__}.")
    table = as_table(frame)
    columns = dict(zip(table.names, table.columns, strict=True))
    if not pd.api.types.is_list_like(covariates):
        covariates = [] if covariates is None else [covariates]
    named = {"id": [id], "time": [time], "state": [state], "covariates": covariates}
    for argument, names in named.items():
        for name in names:
            if name not in table.names:
                raise ValueError(
                    f"{argument} names {name!r}, but the columns are {list_some(table.names, 12)}."
                )
    kept = [state, *covariates]
    if len(set(kept)) < len(kept):
        raise ValueError(f"state and covariates must be different columns; got {kept}.")

    cases, ids = _rank(columns[id], id)
    times, timeline = _place(columns[time], time, time_format, time_order)
    steps = Steps(timeline.ranks[times], timeline.in_order().take)
    is_tied = pd.Index(cases * len(timeline.values) + steps.numbers).duplicated()
    if is_tied.any():
        row = is_tied.argmax()
        raise ValueError(
            f"{id} {ids[cases[row]]} has more than one row for {time} "
            f"{timeline.values[times[row]]}; drop or combine the duplicates."
        )
    if fill_gaps:
        scheduled = schedule(timeline, cases, times, time)
        if scheduled.notice:
            remedy = "use read_sequences with period or keep_time"
            warn(f"{scheduled.notice} If the time between visits matters, {remedy}.", InputWarning)
        fill_gaps = scheduled.times_at is not None  # Each case's own visits have no gaps.
        steps = scheduled if fill_gaps else steps

    # Each row is indexed by its cell in a grid of cases by steps, which sorts it and shows gaps.
    n_steps = steps.numbers.max() + 1
    cells = cases * n_steps + steps.numbers
    rows = pd.DataFrame({name: columns[name] for name in kept}, index=cells).sort_index()
    if fill_gaps:
        for name, dtype in rows.dtypes.items():
            if dtype.kind in "biu":  # Gaps would turn these into floats or objects.
                rows[name] = rows[name].convert_dtypes()
        spans = pd.Series(cells).groupby(cases).agg(["min", "max"]).to_numpy()
        rows = rows.reindex(np.concatenate([np.arange(first, last + 1) for first, last in spans]))
    cases, numbers = np.divmod(rows.index.to_numpy(), n_steps)
    assert steps.times_at is not None
    rows.index = steps.times_at(numbers).rename(time)
    if len(kept) > 1:
        stacked = rows.iloc
    elif isinstance(rows[state].dtype, pd.CategoricalDtype):
        stacked = rows[state].iloc
    else:
        stacked = rows[state].tolist()
    return [stacked[start:stop] for start, stop in pairwise(starts_of(np.bincount(cases)))]


def _place(
    column: Any, name: Hashable, time_format: str | None, time_order: Sequence[Any] | None
) -> tuple[Ints, Timeline]:
    """The position of each cell among the distinct times, and the timeline of those."""
    positions, values = _rank(column, name)
    if isinstance(column, pd.Categorical):
        is_declared = is_declared_order(column.categories, column.ordered)
        timeline = place_in_time(values.tolist(), time_format, time_order, is_declared)
    else:
        timeline = place_in_time(values, time_format, time_order)
    if timeline.doubt:
        warn(
            f"The times in {name!r} have no certain order, since {timeline.doubt}. They were "
            f"taken as {list_some(timeline.in_order(), 12)}. Give time_order or time_format.",
            InputWarning,
        )
    return positions, replace(timeline, values=values)  # The result's index keeps their dtype.


def _rank(column: Any, name: Hashable) -> tuple[Ints, pd.Index]:
    """The rank of each cell among the distinct values, and those values in order."""
    codes, values = pd.factorize(column, sort=isinstance(column, pd.Categorical))
    if (codes < 0).any():
        raise ValueError(
            f"Column {name!r} is missing in row {(codes < 0).argmax()}; drop or complete such rows."
        )
    values = pd.Index(values, tupleize_cols=False)
    if isinstance(column, pd.Categorical):
        return codes, values
    order = values.get_indexer(sort_labels(values)) if values.dtype == object else values.argsort()
    return np.argsort(order)[codes], values.take(order)


def split_sequence(sequence: Any, length: int) -> list[Any]:
    """Cut one long sequence into consecutive rows, so that it can be cross-validated.

    Nothing is dropped, so the last row may be shorter. A model treats each row as a sequence of
    its own; choose a `length` well above its order.

    Parameters
    ----------
    sequence : str, list, array, Series or DataFrame
        A frame or a 2-D array has a row per step, with the state first and then covariates.
    length : int
        The number of steps in each piece.

    Returns
    -------
    list
        Pieces of the same type as `sequence`.

    See Also
    --------
    sequences_from_long : Build sequences from a long table of many cases.

    Examples
    --------
    >>> from sklearn_seq.io import split_sequence
    >>> split_sequence("gattacagat", 4)
    ['gatt', 'acag', 'at']
    """
    check_number("length", length, 1, integer=True)
    if not (is_sequence(sequence) or is_polars(sequence) or hasattr(sequence, "shape")):
        raise TypeError(
            "sequence must be a string, a list, an array, a Series or a DataFrame; "
            f"got {type(sequence).__name__}."
        )
    if len(sequence) == 0:
        raise ValueError("sequence is empty; there is nothing to split.")
    steps = sequence.iloc if isinstance(sequence, pd.Series | pd.DataFrame) else sequence
    return [steps[start : start + length] for start in range(0, len(sequence), length)]


def from_table(
    table: Any,
    names: Sequence[Hashable] | None = None,
    levels: Mapping[Hashable, Sequence[Any]] | Sequence[Sequence[Any]] | None = None,
) -> tuple[pd.DataFrame, Floats]:
    """Unroll a table of counts into one row per cell, and the counts as weights.

    Parameters
    ----------
    table : array-like, Series or DataFrame
        An array has an axis per variable. A Series or DataFrame, such as that of `value_counts`
        or `pandas.crosstab`, has a variable per level of its index and columns.
    names : list, optional
        The name of each variable. By default, the table's own names, else the keys of `levels`,
        else "x0", "x1" and so on.
    levels : dict or list of lists, optional
        The labels along each axis of an array, by name or in order. By default 0, 1 and so on.

    Returns
    -------
    X : DataFrame
        A row per cell. Its columns are categorical, so they keep the order of the labels, and
        labels that were never counted.
    sample_weight : ndarray of shape (n_cells,)

    See Also
    --------
    read_table : Read a table from a text file.
    LogLinearModel : A model of a table of counts.

    Examples
    --------
    >>> from sklearn_seq import ci_test
    >>> from sklearn_seq.io import from_table
    >>> X, counts = from_table([[30, 10], [5, 15]], levels={"sky": ["sun", "rain"], "bus": [0, 1]})
    >>> X.assign(count=counts)
        sky bus  count
    0   sun   0   30.0
    1   sun   1   10.0
    2  rain   0    5.0
    3  rain   1   15.0
    >>> round(ci_test(X, "sky", "bus", sample_weight=counts).statistic, 2)
    14.02
    """
    counts = _read_counts(table)
    if not isinstance(table, pd.Series | pd.DataFrame):
        axes = _axes_of_array(counts.shape, names, levels)
    elif levels is None:
        axes = table.axes
    else:
        raise ValueError("levels is for arrays only; this table has labels of its own.")
    columns = []
    for axis, positions in zip(axes, np.indices(counts.shape), strict=True):
        for labels in map(axis.get_level_values, range(axis.nlevels)):
            if not isinstance(labels, pd.CategoricalIndex):  # Keep the order in which they come.
                labels = pd.CategoricalIndex(labels, labels.dropna().unique())
            columns.append(labels.array.take(positions.ravel()))
    if names is None:
        own_names = [name for axis in axes for name in axis.names]
        names = [f"x{j}" if name is None else name for j, name in enumerate(own_names)]
    if isinstance(names, str) or len(set(names)) != len(names) or len(names) != len(columns):
        raise ValueError(
            f"names must be {len(columns)} different names, one per variable; got {names!r}."
        )
    return pd.DataFrame(dict(zip(names, columns, strict=True))), counts.ravel()


def _read_counts(table: Any) -> Floats:
    try:
        counts = np.array(table, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"table must hold a count in every cell: {error}") from None
    if not counts.ndim or not counts.size:
        raise ValueError(f"table must have at least one axis and cell; got shape {counts.shape}.")
    bad = np.argwhere(~(np.isfinite(counts) & (counts >= 0)))
    if len(bad):
        cell = tuple(bad[0].tolist())
        raise ValueError(
            f"table has {counts[cell]} in cell {cell}, but counts must be finite and not negative. "
            "Use 0 for an empty cell."
        )
    return counts


def _axes_of_array(shape: Sequence[int], names: Any, levels: Any) -> list[pd.Index]:
    """An index for each axis, with the labels in `levels`, and with names if that is a dict."""
    axis_names: list[Hashable] = [None] * len(shape)
    if isinstance(levels, Mapping):
        axis_names = list(levels if names is None else names)
        unknown = [name for name in levels if name not in axis_names]
        if unknown:
            raise ValueError(f"levels has {list_some(unknown)}, which is not among the names.")
        levels = [levels.get(name) for name in axis_names]
    elif levels is None:
        levels = [None] * len(shape)
    if len(levels) != len(shape):
        raise ValueError(
            f"table has {len(shape)} axes, but names and levels describe {len(levels)}."
        )
    axes = []
    for j, size in enumerate(shape):
        labels = range(size) if levels[j] is None else levels[j]
        if not (pd.api.types.is_list_like(labels) and len(labels) == len(set(labels)) == size):
            raise ValueError(
                f"levels must have {size} different labels for axis {j}; got {labels!r}."
            )
        in_order = pd.Categorical.from_codes(range(size), list(labels))
        axes.append(pd.Index(in_order, name=axis_names[j]))
    return axes
