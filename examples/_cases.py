"""What the examples of graphical models share: their arguments, their data and their picture."""

import argparse
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from _common import at_least, picture_path
from sklearn.base import BaseEstimator

from sklearn_seq.io import read_table
from sklearn_seq.plotting import plot_graph


def make_parser(description: str | None, output: str) -> argparse.ArgumentParser:
    """Return a parser for a file of cases, a picture and a seed."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "file", metavar="FILE", nargs="?", type=Path, help="one case a row (default: simulated)"
    )
    parser.add_argument("--count", metavar="COLUMN", help="how often each row of FILE occurred")
    parser.add_argument(
        "--output", type=picture_path, default=output, help=f"picture to write (default: {output})"
    )
    parser.add_argument("--seed", type=at_least(0), default=0, help="random seed (default: 0)")
    return parser


def run(
    parser: argparse.ArgumentParser,
    simulate: Callable[[np.random.Generator], pd.DataFrame],
    analyse: Callable[[pd.DataFrame, argparse.Namespace], BaseEstimator],
) -> None:
    """Analyse the cases that the command line asks for, and draw the model that results."""
    args = parser.parse_args()
    try:
        X = read_table(args.file) if args.file else simulate(np.random.default_rng(args.seed))
        if args.count:
            X = _one_row_per_case(X, args.count)
        print(f"{args.file or 'Simulated data'}: {len(X):,} cases of {X.shape[1]} variables\n")
        model = analyse(X, args)
    except OSError as error:
        parser.error(f"cannot read {args.file}: {error.strerror}")
    except ValueError as error:
        parser.error(str(error))
    plot_graph(model).figure.savefig(args.output, dpi=150)
    print(f"\nPicture saved to {args.output}")


def _one_row_per_case(X: pd.DataFrame, name: str) -> pd.DataFrame:
    """Repeat the rows. A fit could take the counts as weights, but folds must split the cases."""
    if name not in X or not pd.api.types.is_integer_dtype(X[name]) or X[name].min() < 0:
        raise ValueError(f"--count must name a column of whole numbers; got {name!r}")
    return X.loc[X.index.repeat(X[name])].drop(columns=name).reset_index(drop=True)
