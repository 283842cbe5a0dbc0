"""Reading a delimited text file as people really save it."""

import os
from collections.abc import Iterable
from itertools import starmap
from pathlib import Path

import pandas as pd

from sklearn_seq._core.checks import check_choice, check_flag, check_number
from sklearn_seq._core.warn import warn
from sklearn_seq.exceptions import InputWarning
from sklearn_seq.io._reading import _doubts
from sklearn_seq.io._reading._cells import in_threads, read_body
from sklearn_seq.io._reading._layout import find_layout
from sklearn_seq.io._reading._numbers import as_array, find_numbers
from sklearn_seq.io._reading._text import decompress, to_utf8

_MANY_ROWS = 20_000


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
    check_text_options(delimiter, decimal, header)
    check_flag("as_text", as_text)
    blanks = {"", *map(str, [na_values] if isinstance(na_values, str) else na_values)}
    try:
        text = to_utf8(decompress(Path(path).read_bytes()), encoding)
        layout = find_layout(text, delimiter, header)
        body = read_body(text, layout, blanks)
        columns, doubts = body.columns, list(_doubts.doubts_about_rows(body, delimiter))
        if header == "auto" and (evidence := _doubts.header_is_data(body)):
            doubts.append(
                f"{evidence}. Give header=None if the file has no header, or remove a header "
                "that is repeated."
            )
        if header == "auto" and _doubts.is_second_header(columns):
            doubts.append(
                f"Line {body.line_of(0)} looks like a second header, but was read as a case. "
                "Drop the first row if it is not one."
            )
        del text, body  # Their memory is needed for the result.
        numeric = {} if as_text else find_numbers(columns, decimal, layout.delimiter, doubts.append)
    except ValueError as error:
        raise ValueError(f"Cannot read {os.fspath(path)}: {error}") from None
    for doubt in [*doubts, *_doubts.doubts_about_labels(columns, numeric)]:
        warn(doubt, InputWarning)
    parts = [(cells, numeric.get(name)) for name, cells in columns.items()]
    is_large = len(parts[0][0].positions) > _MANY_ROWS
    arrays = in_threads(as_array, parts) if is_large else starmap(as_array, parts)
    return pd.DataFrame(dict(zip(columns, arrays, strict=True)), copy=False)


def check_text_options(
    delimiter: str | None, decimal: str | None, header: int | str | None
) -> None:
    if delimiter is not None and (not isinstance(delimiter, str) or len(delimiter) != 1):
        raise ValueError(f"delimiter must be one character, or None; got {delimiter!r}.")
    check_choice("decimal", decimal, [".", ",", None])
    check_number("header", header, 1, integer=True, also=["auto", None])
