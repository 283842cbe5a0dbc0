"""Reading a delimited text file as people really save it."""

import os
import warnings
from collections import Counter
from collections.abc import Hashable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sklearn_seq._core.checks import check_choice, check_flag, check_number, list_some
from sklearn_seq._core.frames import object_array
from sklearn_seq._core.types import Ints
from sklearn_seq.io._reading._layout import Record, find_header, split_records, tidy
from sklearn_seq.io._reading._numbers import Numbers, find_numbers
from sklearn_seq.io._reading._text import decode


def read_table(
    path: str | os.PathLike[str],
    *,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: int | str | None = "auto",
    na_values: str | Iterable[str] = (),
    as_text: bool = False,
) -> pd.DataFrame:
    """Read a CSV, TSV or text table, which may be compressed with gzip, bzip2 or xz.

    Byte-order marks, the delimiter, decimal commas, a title above the header, empty rows and
    padding are recognised. Where the file is ambiguous, the error says which argument settles it.
    Only empty cells are missing, so a state called NA or None is kept. A column becomes numeric
    only if that loses nothing: codes such as 01 stay text.

    Parameters
    ----------
    path : str or path-like
    delimiter : str, optional
        One character; " " stands for any run of spaces. By default, the best of tab, semicolon,
        bar, comma and spaces.
    decimal : {".", ","}, optional
    encoding : str, optional
        Needed unless the file is UTF-8, UTF-16, or UTF-32 with a byte-order mark.
    header : "auto", int or None, default="auto"
        The line that holds the column names, counted from 1, or None if there is none.
    na_values : str or list of str, optional
        Cells that mean missing, besides empty ones.
    as_text : bool, default=False
        Keep numbers as text too.

    Returns
    -------
    DataFrame

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "visits.csv")
    ...     _ = path.write_text("Visits\\n\\nward; dose\\n01; 2,5\\n1; 10\\n", encoding="utf-16")
    ...     read_table(path)
      ward  dose
    0   01   2.5
    1    1  10.0
    """
    if delimiter is not None and (not isinstance(delimiter, str) or len(delimiter) != 1):
        raise ValueError(f"delimiter must be one character, or None; got {delimiter!r}.")
    check_choice("decimal", decimal, [".", ",", None])
    check_number("header", header, 1, integer=True, also=["auto", None])
    check_flag("as_text", as_text)
    blanks = {"", *map(str, [na_values] if isinstance(na_values, str) else na_values)}
    try:
        records, delimiter = split_records(decode(Path(path).read_bytes(), encoding), delimiter)
        names, body = _split_header(records, header)
        columns = _columns(names, body, blanks)
        if header == "auto":
            _check_header_is_not_data(body, columns)
        texts = {name: cells for name, (_, cells) in columns.items()}
        numeric = {} if as_text else find_numbers(texts, decimal, delimiter)
    except ValueError as error:
        raise ValueError(f"Cannot read {os.fspath(path)}: {error}") from None
    return pd.DataFrame({name: _typed(*columns[name], numeric.get(name)) for name in columns})


def _split_header(
    records: list[Record], header: int | str | None
) -> tuple[list[Any], list[Record]]:
    """Return the column names, with None for a blank, and the records below them."""
    if header is None:
        return list(range(max(record.span for record in records))), records
    lines = [record.line for record in records]
    if header != "auto" and header not in lines:
        raise ValueError(f"header={header} names a line that is empty or beyond the end.")
    position = find_header(records) if header == "auto" else lines.index(int(header))
    names = [tidy(cell) or None for cell in records[position].cells]
    body = [
        record
        for record in records[position + 1 :]
        if not (record.cells[0].startswith("#") and len(record.cells) == 1 < len(names))
    ]
    if not body:
        raise ValueError(f"there are no rows below the header on line {lines[position]}.")
    if repeated := [name for name, n in Counter(names).items() if n > 1 and name is not None]:
        raise ValueError(
            f"line {lines[position]} names more than one column {list_some(repeated)}. Rename "
            "them, or give header=None if the file has no header."
        )
    if len(names) > 1 and all(len(record.cells) == len(names) + 1 for record in body):
        first_cells = {record.cells[0] for record in body}
        if len(first_cells) == len(body) and any(record.span > len(names) for record in body):
            names.insert(0, None)  # R's row names
    return names, body


def _columns(
    names: list[Any], body: list[Record], blanks: set[str]
) -> dict[Hashable, tuple[Ints, list[str]]]:
    """Per column, each cell's position among its distinct texts (-1 if missing), and those."""
    width = len(names)
    n_named = max((j + 1 for j, name in enumerate(names) if name is not None), default=0)
    for record in body:
        if record.span > width:
            raise ValueError(
                f"line {record.line} has {record.span} cells, but the header has {width}. Quote "
                "cells that hold the delimiter, or give the right delimiter or header line."
            )
    if short := [record.line for record in body if len(record.cells) < n_named]:
        warnings.warn(
            f"Line {list_some(short)} has fewer cells than the header, and the rest count as "
            "missing. If it is a note and not a row, remove it.",
            UserWarning,
            stacklevel=3,
        )
    if tidy(body[-1].cells[0]).lower() in ("total", "totals", "sum"):
        warnings.warn(
            f"Line {body[-1].line} looks like a row of totals; remove it if it is not a case.",
            UserWarning,
            stacklevel=3,
        )
    grid = np.full((len(body), width), "", dtype=object)
    for row, record in zip(grid, body, strict=True):
        row[: len(record.cells)] = record.cells[:width]

    columns: dict[Hashable, tuple[Ints, list[str]]] = {}
    for j, name in enumerate(names):
        positions, raw = pd.factorize(grid[:, j])
        tidied = [None if (text := tidy(cell)) in blanks else text for cell in raw]
        merged, cells = pd.factorize(object_array(tidied))
        if name is not None or len(cells):
            columns[f"Unnamed: {j}" if name is None else name] = merged[positions], cells.tolist()
    return columns


def _check_header_is_not_data(
    body: list[Record], columns: dict[Hashable, tuple[Ints, list[str]]]
) -> None:
    recurs = [name in cells for name, (_, cells) in columns.items()]
    if all(recurs):
        first = next(iter(columns))
        row = int(np.argmax(columns[first][0] == columns[first][1].index(str(first))))
        warnings.warn(
            f"Every column name also occurs as a cell ({first!r} on line {body[row].line}). Give "
            "header=None if the file has no header, or remove a header that is repeated.",
            UserWarning,
            stacklevel=3,
        )


def _typed(positions: Ints, cells: list[str], numbers: Numbers | None) -> Any:
    if numbers is None:
        return object_array([*cells, np.nan])[positions]
    values = [numbers[cell] for cell in cells]
    if not values or any(isinstance(value, float) for value in values):
        return np.array([*values, np.nan], dtype=np.float64)[positions]
    integers = np.array(values, dtype=np.int64)[positions]
    return pd.arrays.IntegerArray(integers, positions < 0) if (positions < 0).any() else integers
