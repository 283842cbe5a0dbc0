"""Users' tables as plain columns, and back. Nothing here knows about labels or codes."""

import sys
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import issparse

from sklearn_seq._utils.checks import list_some
from sklearn_seq._utils.types import Array, Floats, Ints
from sklearn_seq._utils.warn import warn
from sklearn_seq.exceptions import InputWarning

# Each item of a list is tested for these. The abstract class is slow to test, so it comes last.
_SEQUENCE_TYPES = np.ndarray | str | pd.Series | Sequence
_NUMERIC = {"integer": "int64", "floating": "float64", "mixed-integer-float": "float64"}


@dataclass(frozen=True)
class Table:
    """Equally long columns, each a numpy array or a pandas extension array.

    `container` is what the user passed: "pandas", "polars" or "array". The columns of an array
    are named by their positions. `source` has the user's frame and the columns as they were read
    from it, so that `to_user` can give back its header and its dtypes.
    """

    names: tuple[Hashable, ...]
    columns: tuple[Any, ...]
    container: str
    index: Any = None
    source: tuple[Any, tuple[Any, ...]] | None = None

    @property
    def n_rows(self) -> int:
        return len(self.columns[0])

    def select(self, columns: Sequence[int]) -> "Table":
        names = tuple(self.names[j] for j in columns)
        return Table(names, tuple(self.columns[j] for j in columns), self.container, self.index)

    def has_columns(self, names: tuple[Hashable, ...], container: str) -> bool:
        """Whether these are the columns of another table. Those of an array are only counted."""
        if "array" in (self.container, container):
            return len(self.names) == len(names)
        return self.names == names

    def to_user(self) -> Any:
        """Assemble the columns in the container that the user works with."""
        if self.container == "pandas":
            return self._to_pandas()
        if self.container == "polars":
            import polars

            pairs = zip(self.names, self.columns, strict=True)
            return polars.DataFrame([_to_polars(*pair, self.source) for pair in pairs])
        columns = [np.asarray(column) for column in self.columns]
        kinds = {column.dtype.kind for column in columns}
        if len(kinds) > 1 and not kinds <= set("iuf"):  # numpy would turn numbers into text.
            columns = [column.astype(object) for column in columns]
        return np.stack(columns, axis=1)

    def _to_pandas(self) -> pd.DataFrame:
        series = (pd.Series(column, dtype=column.dtype, copy=False) for column in self.columns)
        frame = pd.DataFrame(dict(enumerate(series)))
        frame.columns = pd.Index(self.names)
        if self.source is not None:
            header = self.source[0].columns
            if tuple(header) == self.names:
                frame.columns = header.copy()
            elif header.nlevels == frame.columns.nlevels:
                frame.columns.names = header.names
        return frame if self.index is None else frame.set_axis(self.index)


def is_polars(X: Any) -> bool:
    return "polars" in sys.modules and isinstance(X, sys.modules["polars"].DataFrame)


def is_polars_series(X: Any) -> bool:
    return "polars" in sys.modules and isinstance(X, sys.modules["polars"].Series)


def is_dask(X: Any) -> bool:
    """Whether `X` is a Dask DataFrame, Series or Array."""
    return type(X).__module__.startswith(("dask.", "dask_expr.")) and hasattr(X, "ndim")


def collected(X: Any, reason: str = "This method needs all rows at once") -> Any:
    """`X` in memory, with a warning if it was a Dask collection."""
    if not is_dask(X):
        return X
    warn(
        f"{reason}, so the whole Dask collection X is collected into the memory of this process. "
        "Pass X.compute() to say that this is meant, or a sample of X.",
        InputWarning,
    )
    return X.compute()


def as_frame_or_array(X: Any) -> Any:
    """Return a frame as it is and anything else as a 2-D array, without changing any label.

    Equally long strings become rows of characters.
    """
    X = collected(X)
    if isinstance(X, pd.DataFrame) or is_polars(X):
        return X
    if is_polars_series(X):
        X = X.to_list()
    if issparse(X):
        raise TypeError("X is sparse, but dense data is required; use X.toarray().")
    if X is None or isinstance(X, str | Mapping):
        raise ValueError(
            f"X must be a table with one row per case; got {type(X).__name__}. "
            "Pass a 2-D array, a list of rows or a DataFrame."
        )
    if isinstance(X, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(X), np.array(None), X.data)
    array = np.array(X, dtype=object) if isinstance(X, list | tuple) else np.asarray(X)
    if array.ndim == 1 and len(array) and all(is_sequence(row) for row in array):
        lengths = sorted({len(row) for row in array})
        if len(lengths) > 1:
            raise ValueError(
                f"The rows of X have different lengths ({list_some(lengths)}), but this model "
                "needs a fixed width. Pad the short rows with None."
            )
        array = np.array([list(row) for row in array], dtype=object)
    if array.ndim != 2:
        raise ValueError(
            f"X must be 2-D with one row per case; got shape {array.shape}. Reshape your data: "
            "X.reshape(-1, 1) for one column, or X.reshape(1, -1) for one row."
        )
    if isinstance(X, list | tuple):  # Lists of nothing but numbers become an array of numbers.
        cells = array.ravel()
        if dtype := _NUMERIC.get(pd.api.types.infer_dtype(cells, skipna=False)):
            return cast_labels(cells, dtype).reshape(array.shape)
    return array


def as_list(given: Any) -> list[Any]:
    """An argument that is None, one item or several, as a list."""
    if given is None:
        return []
    return list(given) if pd.api.types.is_list_like(given) else [given]


def is_sequence(value: Any) -> bool:
    return isinstance(value, _SEQUENCE_TYPES)


def as_table(X: Any) -> Table:
    """Split a 2-D array, a list of rows, or a pandas or Polars frame into columns."""
    if isinstance(X, Table):
        return X
    X = as_frame_or_array(X)
    for size, unit in zip(X.shape, ["sample(s)", "feature(s)"], strict=True):
        if size == 0:
            raise ValueError(f"X has 0 {unit} (shape={X.shape}) while a minimum of 1 is required.")
    if isinstance(X, pd.DataFrame):
        if X.columns.has_duplicates:
            repeated = list_some(X.columns[X.columns.duplicated()].unique())
            raise ValueError(f"X has more than one column named {repeated}; rename them.")
        columns = tuple(unwrap(series) for _, series in X.items())
        return Table(tuple(X.columns), columns, "pandas", X.index, (X, columns))
    if is_polars(X):
        columns = tuple(map(_from_polars, X.get_columns()))
        return Table(tuple(X.columns), columns, "polars", None, (X, columns))
    return Table(tuple(range(X.shape[1])), tuple(X.T), "array")


def unwrap(series: pd.Series) -> Any:
    """The numpy or extension array behind `series`."""
    return series.values if isinstance(series.dtype, np.dtype) else series.array


def object_array(values: Sequence[Any]) -> Array:
    """A 1-D object array, even if the values are tuples."""
    return np.fromiter(values, dtype=object, count=len(values))


def replace_cells(column: Any, where: Array, values: Any) -> Any:
    """Copy `column` with `values` in the cells `where`, keeping its dtype if they fit it."""
    return put_cells(column, np.arange(len(column)), where, values)


def take_cells(column: Any, source: Ints) -> Any:
    """The cells `source` of `column`, with a blank where that is -1."""
    return put_cells(column, source, source[:0], column[:0])


def put_cells(column: Any, source: Ints, where: Array, values: Any) -> Any:
    """Take the cells `source` of `column`, with a blank for -1, and put `values` in those `where`.

    The dtype is kept if the result fits it. Integers with blanks become floats.
    """
    cells = np.append(_as_objects(column), np.array([None]))[source]
    cells[where] = _as_objects(values)
    if isinstance(column, pd.Categorical):
        labels = pd.Index(pd.unique(cells).tolist()).dropna()
        extra = labels.difference(column.categories, sort=False)
        categories = column.categories.append(extra) if len(extra) else column.categories
        return pd.Categorical(cells, categories=categories, ordered=column.ordered)
    typed = cast_labels(cells, column.dtype)
    needs_nan = typed.dtype == object and column.dtype.kind in "iu"
    return cast_labels(cells, "float64") if needs_nan else typed


def cell_index(X: Any, rows: Ints, within: pd.Index) -> pd.MultiIndex:
    """An index of cells, by the label of their row in `X` and their place `within` it."""
    labelled = isinstance(X, pd.DataFrame | pd.Series)
    labels = X.index.to_flat_index()[rows] if labelled else rows
    return pd.MultiIndex.from_arrays([labels, within], names=["row", within.name])


def cast_labels(labels: Array, dtype: Any) -> Any:
    """Convert an object array to `dtype`, unless that would change a label."""
    try:
        converted = pd.Series(labels, dtype=object).astype(dtype)
    except (TypeError, ValueError, OverflowError):
        return labels
    present = ~pd.isna(labels)
    if (pd.isna(converted.array) == present).any():
        return labels
    same = (_as_objects(converted.array)[present] == labels[present]).all()
    return unwrap(converted) if same else labels


def holds_numbers(column: Any) -> bool:
    """Whether a column has a numeric dtype, or holds nothing but numbers. Flags are no numbers."""
    if column.dtype == object:
        return pd.api.types.infer_dtype(column[~pd.isna(column)]) in (*_NUMERIC, "decimal")
    return not isinstance(column, pd.Categorical) and column.dtype.kind in "iuf"


def as_numbers(column: Any, name: Hashable) -> Floats:
    """A column as finite floats, with NaN in its missing cells."""
    blank = pd.isna(column)
    if isinstance(column, pd.Categorical):
        column = _as_objects(column)
    if not (holds_numbers(column) or blank.all()):
        raise ValueError(
            f"Column {name!r} must hold numbers, as it did in fit; got "
            f"{list_some(pd.unique(_as_objects(column[~blank])))}."
        )
    values = np.full(len(column), np.nan)
    values[~blank] = np.asarray(column[~blank], dtype=np.float64)
    if np.isinf(values).any():
        raise ValueError(f"Column {name!r} holds infinity; replace it by a number or by NaN.")
    return values


def _as_objects(column: Any) -> Array:
    """A copy as Python objects. numpy alone would turn times in nanoseconds into integers."""
    is_time = column.dtype.kind in "mM"
    return np.array(pd.Index(column).astype(object) if is_time else column, dtype=object)


def _from_polars(series: Any) -> Any:
    """A numpy or pandas array with the same labels. Integers with gaps must not become floats."""
    if type(series.dtype).__name__ == "Enum":
        return pd.Categorical(series.to_list(), categories=series.dtype.categories.to_list())
    if series.dtype.is_float() or (series.dtype.is_integer() and not series.null_count()):
        return series.to_numpy()
    return object_array(series.to_list())


def _to_polars(name: Hashable, column: Any, source: tuple[Any, tuple[Any, ...]] | None) -> Any:
    """`column` as a Polars series, in its dtype in the `source` unless that changes a value."""
    import polars

    original = None
    if source is not None and name in source[0].columns:
        frame, as_read = source
        original = frame[name]
        if column is as_read[frame.columns.index(name)]:
            return original
    if isinstance(column, np.ndarray) and column.dtype.kind in "biuf":
        series = polars.Series(name, column, nan_to_null=True)
    else:
        values = [None if pd.isna(value) else value for value in column.tolist()]
        is_enum = isinstance(column, pd.Categorical) and column.categories.inferred_type == "string"
        series = polars.Series(
            name, values, polars.Enum(list(column.categories)) if is_enum else None
        )
    if original is None or original.dtype == polars.Null:
        return series
    converted = series.cast(original.dtype, strict=False)
    return converted if converted.to_list() == series.to_list() else series
