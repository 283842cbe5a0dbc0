"""Reading a delimited text file as people really save it."""

import os
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sklearn_seq._utils.checks import check_flag
from sklearn_seq._utils.types import Array
from sklearn_seq._utils.warn import warn
from sklearn_seq.exceptions import InputWarning
from sklearn_seq.io._reading import _doubts
from sklearn_seq.io._reading._cells import is_measured, read_body
from sklearn_seq.io._reading._dialect import find_dialect
from sklearn_seq.io._reading._missing import NaValues
from sklearn_seq.io._reading._numbers import find_numbers
from sklearn_seq.io._reading._options import check_text_options
from sklearn_seq.io._reading._text import decompress, to_utf8


def read_table(
    path: str | os.PathLike[str],
    *,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: int | str | None = "auto",
    na_values: Any = (),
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
        The file.
    delimiter : str, optional
        One character; " " stands for any run of spaces. By default, the best of tab, semicolon,
        bar, comma and spaces.
    decimal : {".", ","}, optional
        The decimal mark. By default, the one that the numbers of the file show.
    encoding : str, optional
        Needed unless the file is UTF-8, UTF-16, or UTF-32 with a byte-order mark.
    header : "auto", int or None, default="auto"
        The line that holds the column names, counted from 1, or None if there is none.
    na_values : value, list or dict, optional
        Cells that mean missing, besides empty ones. A dict has them by column, as in pandas.
    as_text : bool, default=False
        Keep numbers as text too.

    Returns
    -------
    DataFrame
        The table, with a row for each line that is not empty.

    See Also
    --------
    read_sequences : Read the sequences in a file of any format and layout.

    Notes
    -----
    A ``sep=`` line and thousands separators are recognised too, and ``#`` comment lines are
    dropped. A number such as 1,234 is an error if nothing else shows the decimal mark, and so is a
    title that could be the header. A long row, an unclosed quote and a repeated name are errors
    that give the line.

    These draw a warning: a short row, a row of totals, no header or two, labels that differ only in
    case, phrases that were split at spaces, an empty line in a single column, and NA, None or null
    in a column that is otherwise numeric.

    A column stays text if it has 1.1 beside 1.10, or if at least half of its values occur in text
    columns, so that a state is never 1 at one step and "1" at the next. In a file over 1 MB, a
    column that starts with numbers of five or more decimals is read as measurements, with no check
    of their spelling.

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
    doubts: list[str] = []
    numeric: dict[Hashable, Array] = {}
    try:
        text = to_utf8(decompress(Path(path).read_bytes()), encoding)
        dialect = find_dialect(text, delimiter, header)
        body = read_body(text, dialect, measurements=not as_text and decimal != ",")
        missing = NaValues(na_values, body.columns, doubts)
        body.columns = {name: missing.blank(column, name) for name, column in body.columns.items()}
        doubts += _doubts.doubts_about_rows(body, delimiter)
        if header == "auto":
            doubts += _doubts.doubts_about_header(body)
        if not as_text:
            numeric = {n: np.array(c.values) for n, c in body.columns.items() if is_measured(c)}
            texts = {n: c.values for n, c in body.columns.items() if n not in numeric}
            numeric |= find_numbers(texts, decimal, dialect.delimiter, doubts, bool(numeric))
    except ValueError as error:
        raise ValueError(f"Cannot read {os.fspath(path)}: {error}") from None
    for doubt in [*doubts, *_doubts.doubts_about_labels(body.columns, numeric)]:
        warn(doubt, InputWarning)
    arrays = {name: column.to_array(numeric.get(name)) for name, column in body.columns.items()}
    return pd.DataFrame(arrays, copy=False)
