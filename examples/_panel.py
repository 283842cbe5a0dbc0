"""A user's file, wide or long, as a table with one sequence a row."""

import argparse
import re
from pathlib import Path
from typing import Any

import pandas as pd

from sklearn_seq.io import read_table


def add_file_arguments(parser: argparse.ArgumentParser) -> None:
    """Add FILE and the options that say how it is laid out."""
    parser.add_argument(
        "file",
        metavar="FILE",
        nargs="?",
        type=Path,
        help="CSV, TSV or text table with a header (default: the plm/Males panel)",
    )
    group = parser.add_argument_group("layout of FILE")
    group.add_argument("--id", metavar="NAME", help="the column that identifies a case")
    group.add_argument(
        "--columns", metavar="A,B,C:F", help="wide table: the columns to use; C:F is a range"
    )
    group.add_argument("--time", metavar="NAME", help="long table: the column of times")
    group.add_argument("--state", metavar="NAME", help="long table: the column of states")
    group.add_argument(
        "--na-values", metavar="A,B", default="", help="cells that mean missing, besides empty ones"
    )
    group.add_argument("--encoding", help="such as cp1252, if the file is not Unicode")
    group.add_argument("--delimiter", help="if it is not recognised")
    group.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="if it is ambiguous")
    group.add_argument("--header", type=int, metavar="LINE", help="the line with the column names")


def read_sequences(args: argparse.Namespace) -> pd.DataFrame:
    """Read the file that the arguments describe. Its ids, if any, become the index."""
    table = read_table(
        args.file,
        delimiter=args.delimiter,
        decimal=args.decimal,
        encoding=args.encoding,
        header=args.header or "auto",
        na_values=args.na_values.split(","),
    )
    if args.time or args.state:
        if not (args.id and args.time and args.state) or args.columns:
            raise ValueError("a long table takes --id, --time and --state, and no --columns")
        return _widen(table, *(_find(table, name) for name in (args.id, args.time, args.state)))
    if args.id:
        table = table.set_index(_complete(table, _find(table, args.id)))
    if args.columns:
        table = table[[name for item in args.columns.split(",") for name in _expand(table, item)]]
    if table.columns.empty or table.columns.has_duplicates:
        raise ValueError("--id and --columns must leave at least one column, and repeat none")
    return table


def _find(table: pd.DataFrame, name: str) -> str:
    """The column called `name`, or failing that the one that differs from it only in case."""
    name = name.strip()
    matches = [name] if name in table else [c for c in table if c.casefold() == name.casefold()]
    if len(matches) != 1:
        raise ValueError(
            f"no column is called {name!r}; the file has {', '.join(table.columns[:30])}"
        )
    return matches[0]


def _expand(table: pd.DataFrame, item: str) -> list[str]:
    if item in table or ":" not in item:
        return [_find(table, item)]
    first, last = (_find(table, name) for name in item.split(":", 1))
    return list(table.loc[:, first:last].columns)


def _complete(table: pd.DataFrame, name: str) -> str:
    if table[name].isna().any():
        raise ValueError(f"column {name!r} has empty cells; fill them or remove those rows")
    return name


def _widen(table: pd.DataFrame, case: str, time: str, state: str) -> pd.DataFrame:
    """One column per time. A case that lacks a time gets a missing cell there."""
    keys = [_complete(table, case), _complete(table, time)]
    if len({case, time, state}) < 3:
        raise ValueError("--id, --time and --state must name three different columns")
    if (repeated := table.duplicated(keys)).any():
        who, when = table.loc[repeated.idxmax(), keys]
        raise ValueError(f"{case} {who} has more than one row at {time} {when}; keep one")
    wide = table.astype({state: object}).pivot(index=case, columns=time, values=state)
    return wide[sorted(wide.columns, key=_time_order)].rename(columns=str)


def _time_order(time: Any) -> Any:
    """Numbers as they are, and text so that wave2 precedes wave10."""
    if not isinstance(time, str):
        return time
    if re.fullmatch(r"\d{1,2}[./-]\d{1,2}[./-]\d{2,4}", time):
        raise ValueError(f"the date {time} may start with the day or the month; write YYYY-MM-DD")
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", time))]
