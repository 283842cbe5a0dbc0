"""From a file in any format, or a frame, to the named columns of a `Source`."""

import importlib
import io
import re
import tempfile
import warnings
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_seq._data.frames import as_table
from sklearn_seq._utils.checks import list_some
from sklearn_seq.io._reading import _doubts, _text
from sklearn_seq.io._reading._cells import read_body
from sklearn_seq.io._reading._column import QUOTED_NA, Column
from sklearn_seq.io._reading._dates import PERIODS_A_YEAR, first_days
from sklearn_seq.io._reading._dialect import find_dialect
from sklearn_seq.io._reading._source import ROW_NAMES, Source

# The formats that pyreadstat reads, with its name for each.
_READSTAT = {"Stata": "dta", "SPSS": "sav", "SAS": "sas7bdat", "SAS transport": "xport"}
# rdata warns so when it knows neither a class nor any class that this one builds on.
_BARE_CLASS = re.compile(r'Missing constructor for R class "(.+?)"\. The underlying')


def load_frame(source: Source, frame: Any, value_labels: dict[Hashable, Any]) -> None:
    """Take the columns of a pandas or Polars frame, and its index unless that just counts rows.

    Columns of lists can have no role, and are passed over.
    """
    table = as_table(frame)
    index = pd.RangeIndex(0) if table.index is None else table.index
    series = {}
    for level, name in enumerate(index.names):
        if name is None and not index.equals(pd.RangeIndex(len(index))):
            name = f"level {level}" if level else ROW_NAMES
        if name is not None and name not in table.names:
            series[name] = pd.Series(index.get_level_values(level))
    for name, cells in zip(table.names, table.columns, strict=True):
        series[name] = pd.Series(cells, dtype=cells.dtype)
    for name, cells in series.items():
        if cells.dtype != object or all(map(pd.api.types.is_hashable, cells)):
            source.columns[name] = Column.from_series(cells, value_labels.get(name, {}))
    if not source.columns:
        raise ValueError("its cells hold lists; pass those to the estimator as they are.")


def load_file(source: Source, raw: bytes) -> None:
    """Take the columns of a table, in the format that its content reveals."""
    options = source.options
    source.kind = _text.binary_format(raw) or "text table"
    if source.kind == "text table":
        _load_text(source, as_text(source, raw), options.delimiter, options.header)
    elif source.kind == "Excel":
        _load_text(source, _sheet_as_text(source, raw), "\t", options.header)
    elif source.kind in _READSTAT:
        _load_statistics_package(source, raw)
    elif source.kind == "Parquet":
        require("pyarrow", source.kind)
        with parsing(source.kind):
            frame = pd.read_parquet(io.BytesIO(raw), engine="pyarrow")
        load_frame(source, frame, {})
    else:
        frame = _read_r(source, raw)
        load_frame(source, frame, frame.attrs)


def as_text(source: Source, raw: bytes) -> bytes:
    """Recode as UTF-8, taking a file that shows no sign of Unicode as Windows-1252."""
    try:
        return _text.to_utf8(raw, source.options.encoding)
    except _text.NotUnicodeError:
        has_unicode = b"\x00" in raw or not raw.decode(errors="ignore").isascii()
        if has_unicode or source.options.encoding is not None:
            raise
    source.doubts.append(
        "The file is not UTF-8, and was read as Windows-1252; give encoding= if its labels look "
        "wrong."
    )
    return _text.to_utf8(raw, "cp1252")


def _load_text(
    source: Source, text: bytes, delimiter: str | None, header: int | str | None
) -> None:
    """Take the columns of a text table.

    Where `read_table` only warns that the spaces are no delimiter, or that the first line is no
    header, this reads the text again in the likelier way, and says so.
    """
    dialect = find_dialect(text, delimiter, header, keep_whole=source.options.separator)
    if b'"NA"' in text:
        before_cell = b"\n " + re.escape(dialect.delimiter.encode())
        text = re.sub(rb'(?<![^%s])"NA"(?!")' % before_cell, QUOTED_NA.encode(), text)
    body = read_body(text, dialect)
    if delimiter is None and _doubts.may_be_phrases(body):
        source.doubts.append("Each line was taken as one label; delimiter=' ' splits it at spaces.")
        return _load_text(source, text, "\t", header)
    evidence = _doubts.header_is_data(body) if header == "auto" else None
    if evidence:
        if _doubts.names_recur(body):
            raise ValueError(
                f"{evidence[0].lower()}{evidence[1:]}; give header=None if there is no header, "
                f"or else header={dialect.header_line} and remove any repeat of it."
            )
        if dialect.header_line > 1:
            raise ValueError(f"line {dialect.header_line} looks like a case; give header=LINE.")
        source.doubts.append(
            f"{evidence}, so they were read as a case; header=1 takes them as names."
        )
        return _load_text(source, text, delimiter, None)

    source.doubts += _doubts.doubts_about_rows(body, delimiter)
    first_row = 0  # Survey tools write up to two rows of descriptions below the names.
    while header == "auto" and first_row < 2 and _doubts.is_second_header(body, first_row):
        source.doubts.append(
            f"Line {body.lines[first_row]} looks like a second header, and was left out; "
            f"header={dialect.header_line} keeps it as a case."
        )
        first_row += 1
    if dialect.header_line > 1:
        source.facts.append(f"The header is on line {dialect.header_line}.")
    for j, (name, column) in enumerate(body.columns.items()):
        name = name + 1 if isinstance(name, int) else str(name).replace(QUOTED_NA, "NA")
        if j == 0 and name in ("Unnamed: 0", "rownames") and len(body.columns) > 1:
            name = ROW_NAMES
        source.columns[name] = column[first_row:].without_unused() if first_row else column
    source.delimiter = dialect.delimiter
    source.has_header = header is not None


def _sheet_as_text(source: Source, raw: bytes) -> bytes:
    """Write a sheet with tabs. Like text, it may have titles, padding, and numbers as strings."""
    engine = "openpyxl" if raw.startswith(b"PK") else "xlrd"
    require(engine, "Excel")
    sheet = source.options.sheet
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        with parsing("spreadsheet"):
            book = pd.ExcelFile(io.BytesIO(raw), engine=engine)
        with book:
            names = book.sheet_names
            name = names[0] if sheet is None else _find_sheet(names, sheet, "sheet")
            with parsing("spreadsheet"):
                cells = pd.read_excel(book, name, header=None, dtype=object, na_filter=False)
    if sheet is None and len(names) > 1:
        source.doubts.append(f"Only the first sheet of {list_some(names)} was read; give sheet=.")
    strings = {cell.strip() for cell in cells.to_numpy().ravel() if isinstance(cell, str)}

    def write(cell: Any) -> str:
        text = str(cell).removesuffix(" 00:00:00")
        if isinstance(cell, float):
            if text in strings and re.fullmatch(r"-?\d+\.\d{3}", text):
                text += "0"  # The same digits in a string may mean thousands, so keep them apart.
            source.typed_cells[text] = cell
        return text

    text = cells.map(write, na_action="ignore").to_csv(sep="\t", header=False, index=False)
    return _text.to_utf8(text.encode(), "utf-8")


def _load_statistics_package(source: Source, raw: bytes) -> None:
    """Take a Stata, SPSS or SAS file. The values that it declares missing come as missing cells."""
    read = getattr(require("pyreadstat", source.kind), f"read_{_READSTAT[source.kind]}")
    encoding = source.options.encoding
    if encoding is not None:  # pyreadstat knows the names of iconv, and not Python's.
        codec = _text.codec_name(encoding).replace("_", "-").replace("iso8859", "iso-8859")
        encoding = {"mac-roman": "macintosh", "utf-8-sig": "utf-8"}.get(codec, codec)
    with on_disk(raw) as path, parsing(source.kind):
        frame, meta = read(path, encoding=encoding)
    load_frame(source, frame, meta.variable_value_labels)
    # Stata stores a date as a number, and only its display format, such as %tm, gives the unit.
    for name, column in source.columns.items():
        display = re.match(r"%-?(?:t([cCdwmqh])|d)", meta.original_variable_types.get(name) or "")
        if source.kind == "Stata" and display and frame[name].dtype.kind in "if":
            with suppress(ValueError, OverflowError):  # Numbers beyond any calendar stay numbers.
                source.dates[name] = column.renamed(_stata_dates(column.values, display[1] or "d"))


def _stata_dates(counts: list[Any], unit: str) -> list[Any]:
    """Stata counts milliseconds, days, weeks, months, quarters or half-years from 1960."""
    if unit in "cCd":
        unit = "D" if unit == "d" else "ms"
        return pd.to_datetime(counts, unit=unit, origin="1960-01-01").tolist()
    years, parts = np.divmod(np.array(counts, dtype=np.int64), PERIODS_A_YEAR[unit])
    if unit == "w":
        return [f"{1960 + year}w{part + 1}" for year, part in zip(years, parts, strict=True)]
    return first_days(1960 + years, parts + 1, PERIODS_A_YEAR[unit]).tolist()


class _Labelled(NamedTuple):
    """A column in which haven keeps the value labels of Stata or SPSS."""

    codes: Any
    labels: dict[Any, str]


def _read_r(source: Source, raw: bytes) -> pd.DataFrame:
    """The one table of an RDS or RData file, or the one that `sheet` names.

    Data frames are preferred to matrices. The result's `attrs` has the value labels by column.
    """
    content = _convert_r(source, raw)
    objects = content if isinstance(content, dict) else {"": content}
    tables = {str(name): each for name, each in objects.items() if getattr(each, "ndim", 0) == 2}
    frames = [name for name, table in tables.items() if isinstance(table, pd.DataFrame)]
    if not tables:
        raise ValueError("it holds no data frame or matrix; save the sequences as one.")
    if source.options.sheet is not None and isinstance(content, dict):
        name = _find_sheet(list(tables), source.options.sheet, "table")
    elif len(frames or tables) == 1:
        [name] = frames or tables
        if len(tables) > 1:
            source.facts.append(f"Of {list_some(tables)}, the data frame {name!r} was read.")
    else:
        raise ValueError(f"it holds several tables; give sheet= one of {list_some(tables, 20)}.")
    frame = (tables[name] if name in frames else _from_matrix(tables[name])).rename(columns=str)
    # R numbers the rows from 1 if they have no names.
    is_numbered = frame.index.astype(str).equals(pd.RangeIndex(1, len(frame) + 1).astype(str))
    return frame.reset_index(drop=True) if is_numbered else frame


def _from_matrix(matrix: Any) -> pd.DataFrame:
    """rdata gives an xarray where a matrix has names. Columns without any are named as in R."""
    frame = matrix.to_pandas() if hasattr(matrix, "to_pandas") else pd.DataFrame(matrix)
    if isinstance(frame.columns, pd.RangeIndex):
        frame.columns = [f"V{j + 1}" for j in frame.columns]
    return frame.rename_axis(index=None, columns=None)


def _convert_r(source: Source, raw: bytes) -> Any:
    """Let rdata build the file's object, or its dict of objects, and teach it the usual classes."""
    kind = source.kind
    rdata = require("rdata", kind)
    usual = rdata.conversion.DEFAULT_CLASS_MAP

    def data_frame(columns: dict[str, Any], attributes: Any) -> pd.DataFrame:
        labelled = {name: c for name, c in columns.items() if isinstance(c, _Labelled)}
        frame = usual["data.frame"](columns | {n: c.codes for n, c in labelled.items()}, attributes)
        frame.attrs = {str(name): column.labels for name, column in labelled.items()}
        return frame

    constructors = {
        **usual,
        "data.frame": data_frame,
        "Date": lambda days, _: pd.to_datetime(np.ma.filled(days.astype(float), np.nan), unit="D"),
        "POSIXct": _r_times,
        "haven_labelled": _r_labelled,
        "integer64": _r_integers,
    }
    with parsing(kind), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        parsed = rdata.parser.parse_data(raw, extension=".rds" if kind == "RDS" else ".rda")
        value = rdata.conversion.convert(parsed, constructors, default_encoding="utf-8")
        value = _shape_text_matrices(rdata, parsed.object, value, kind)
    # A class that falls back on a known one, as a tibble does on a data frame, needs no word.
    messages = [str(each.message) for each in caught if issubclass(each.category, UserWarning)]
    unknown = sorted({name for text in messages for name in _BARE_CLASS.findall(text)})
    if unknown:
        source.facts.append(f"Values of R's class {list_some(unknown)} were read as R stores them.")
    source.doubts += [f"rdata says: {m}" for m in messages if "Missing constructor" not in m]
    return value


def _shape_text_matrices(rdata: Any, parsed: Any, value: Any, kind: str) -> Any:
    """rdata returns a matrix of text as a vector, so its shape is taken from the parsed file."""
    if kind == "RData":  # a linked list of the objects
        for name in value:
            first, parsed = parsed.value
            value[name] = _shape_text_matrices(rdata, first, value[name], "RDS")
    elif parsed.info.type == rdata.parser.RObjectType.STR and parsed.attributes is not None:
        attributes = rdata.conversion.convert(parsed.attributes, default_encoding="utf-8")
        shape = attributes.get("dim", [])
        if len(shape) == 2:
            names = zip(["rows", "columns"], attributes.get("dimnames") or [], strict=False)
            return require("xarray", kind).DataArray(
                value.reshape(shape, order="F"),
                {axis: labels for axis, labels in names if labels is not None},
                dims=["rows", "columns"],
            )
    return value


def _r_times(seconds: Any, attributes: Any) -> Any:
    """R counts seconds from 1970 in UTC, and shows them on the clocks of a zone."""
    zone = str(attributes.get("tzone", [""])[0]) or "UTC"
    return pd.to_datetime(seconds, unit="s", utc=True).tz_convert(zone).tz_localize(None)


def _r_integers(doubles: Any, attributes: Any) -> Any:
    """bit64 keeps each integer in the bits of a double, and the lowest one stands for NA."""
    integers = np.ascontiguousarray(doubles, dtype=np.float64).view(np.int64)
    return pd.arrays.IntegerArray(integers, integers == np.iinfo(np.int64).min)


def _r_labelled(codes: Any, attributes: Any) -> _Labelled:
    """Build haven's column, in which the codes that SPSS declared missing become missing cells."""
    series = pd.Series(codes)
    low, high = attributes.get("na_range", [np.inf, np.inf])
    is_missing = series.isin(list(attributes.get("na_values", [])))
    if series.dtype.kind in "iuf":
        is_missing |= series.between(low, high)
    named = attributes.get("labels")
    labels = {} if named is None else {c: str(t) for t, c in named.to_series().items()}
    return _Labelled(series.mask(is_missing).array, labels)


def require(module: str, kind: str, extra: str = "files") -> Any:
    """Import the library that reads a format, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"Reading {kind} files needs {module}, which comes with the {extra!r} extra: "
            f"pip install {module}"
        ) from error


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Each library has its own errors for a bad file; make them one."""
    try:
        yield
    except (ImportError, MemoryError):
        raise
    except Exception as error:
        detail = " ".join(str(error).split()) or type(error).__name__
        raise ValueError(
            f"it is damaged, or not a {kind} file ({detail}); export it again."
        ) from error


@contextmanager
def on_disk(raw: bytes) -> Iterator[str]:
    """A path to the bytes, for libraries that open files themselves."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "data").write_bytes(raw)
        yield str(Path(folder, "data"))


def _find_sheet(names: Sequence[str], sheet: int | str, noun: str) -> str:
    """The one of the `names` that the argument `sheet` spells out, or counts from 1."""
    by_number = {str(i): name for i, name in enumerate(names, start=1)}
    name = str(sheet) if sheet in names else by_number.get(str(sheet))
    if name is None:
        raise ValueError(
            f"no {noun} is called {sheet!r}; give sheet= one of {list_some(names, 20)}."
        )
    return name
