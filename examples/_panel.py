"""A user's file, wide or long, as a table with one sequence a row."""

import argparse
import re
import sys
import warnings
from pathlib import Path

import pandas as pd

from sklearn_seq import io
from sklearn_seq.exceptions import InputWarning

OPTIONS = ["id", "columns", "time", "state", "time_format", "encoding", "delimiter", "decimal"]


def add_file_arguments(parser: argparse.ArgumentParser) -> None:
    """Add FILE and the options that say how it is laid out."""
    parser.add_argument(
        "file",
        metavar="FILE",
        nargs="?",
        type=Path,
        help="any file that io.read_sequences takes (default: the plm/Males panel)",
    )
    group = parser.add_argument_group("layout of FILE")
    group.add_argument("--id", metavar="NAME", help="the column that identifies a case")
    group.add_argument(
        "--columns", metavar="A,B,C:F", help="wide table: the columns to use; C:F is a range"
    )
    group.add_argument("--time", metavar="NAME", help="long table: the column of times")
    group.add_argument("--state", metavar="NAME", help="long table: the column of states")
    group.add_argument("--time-order", metavar="A,B,C", help="all the times, first to last")
    group.add_argument("--time-format", metavar="FORMAT", help="such as %%d/%%m/%%Y")
    group.add_argument(
        "--na-values", metavar="A,B", help="cells that mean missing, besides empty ones"
    )
    group.add_argument("--encoding", help="such as cp1252, if the file is not Unicode")
    group.add_argument("--delimiter", help="if it is not recognised")
    group.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="if it is ambiguous")
    group.add_argument("--header", type=int, metavar="LINE", help="the line with the column names")
    # Let a value such as -9,-8 follow its flag.
    parser._negative_number_matcher = re.compile(r"-\.?\d")


def read_sequences(args: argparse.Namespace) -> pd.DataFrame:
    """Read the file that the arguments describe. Its ids, if any, become the index."""
    options = {name: getattr(args, name) for name in OPTIONS} | {"header": args.header or "auto"}
    for name in ("na_values", "time_order"):
        options[name] = getattr(args, name).split(",") if getattr(args, name) else None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)  # The description holds them.
        try:
            panel = io.read_sequences(args.file, **options)
        except ValueError as error:
            if "such as columns=" not in str(error):
                raise
            panel = io.read_sequences(args.file, **options | {"columns": ":"})
            panel.description += "\nWarning: All columns count as steps; --columns picks some."
    print(panel.description, file=sys.stderr)
    return panel.data
