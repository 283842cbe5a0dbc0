"""Time the graphical models, beside the R package gRim if R can load it.

Our time is that of the whole fit, from a table in memory, with the kernels already compiled.
gRim's is that of its search or fit alone, from a table of counts where the data are discrete.
"""

import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from _harness import GB, Data, Row, Run, compare, in_child, main, time_call, with_memory_target
from _peers import run_r
from sklearn.base import BaseEstimator, clone

from sklearn_seq import GaussianGraphicalModel, LogLinearModel, MixedGraphicalModel

Load = Callable[[], pd.DataFrame]

USUAL_ROWS, USUAL_COLUMNS = 5000, 20
READ_TABLE = 'X <- read.csv(args[1]); counts <- table(X[X$split == "train", names(X) != "split"])'
TABLE_ANSWER = "c(log_likelihood = result$fitinfo$logL, bic = result$fitinfo$bic)"


def simulate(n_rows: int, n_columns: int, discrete: float, missing: float = 0) -> pd.DataFrame:
    """Normal columns that each depend on two earlier ones; a share of them is cut at zero."""
    rng = np.random.default_rng(0)
    columns = rng.normal(size=(n_columns, n_rows))
    for j in range(2, n_columns):
        columns[j] += rng.uniform(-0.8, 0.8, 2) @ columns[rng.choice(j, 2, replace=False)]
    is_cut = rng.permutation(n_columns) < discrete * n_columns
    X = pd.DataFrame({j: x > 0 if is_cut[j] else x for j, x in enumerate(columns)})
    return X.mask(rng.random(X.shape) < missing) if missing else X


def read_training_rows(path: Path) -> pd.DataFrame:
    """Read a file that has a `split` column."""
    return pd.read_csv(path).query("split == 'train'").drop(columns="split")


def time_fit(model: BaseEstimator, load: Load) -> Run:
    """Time the fit, after a small one that loads the kernels."""
    X = load()
    model.fit(X.iloc[:200, :4])
    return time_call(
        lambda: model.fit(X),
        lambda model: {
            "log_likelihood": model.log_likelihood_,
            "bic": model.bic_,
            "edges": len(model.edges_),
            "rows": X.shape[0],
            "columns": X.shape[1],
        },
    )


def alone(model: BaseEstimator, load: Load, limit: float | None = None) -> Row:
    """Time a fit that no peer is set beside, against a limit in seconds if there is one."""
    run = in_child(time_fit, model, load)
    note = "{rows:,} x {columns:,}, {edges:,} edges".format(**run.answer)
    row = Row(seconds=run.seconds, peak_bytes=run.peak_bytes, note=note)
    if limit is None:
        return row
    return replace(row, target=f"under {limit:g} s", met=run.seconds < limit)


def nltcs_forward(data: Data) -> Row:
    """Search forward by BIC here and in gRim."""
    path = data.path("nltcs.csv.gz")
    ours = in_child(time_fit, LogLinearModel(criterion="bic"), partial(read_training_rows, path))
    theirs = run_r(
        "gRim",
        path,
        setup=READ_TABLE,
        timed="forward(dmod(~.^1, data = counts), k = log(sum(counts)), details = 0)",
        answer=TABLE_ANSWER,
    )
    return compare(ours, "gRim", theirs, {"log_likelihood": 1e-9, "bic": 1e-9}, speedup=100)


def nltcs_pairs(data: Data) -> Row:
    """Fit all two-way interactions, to the maximum here and for a few sweeps in gRim."""
    path = data.path("nltcs.csv.gz")
    ours = in_child(time_fit, LogLinearModel(".^2"), partial(read_training_rows, path))
    timed = "dmod(~.^2, data = counts)"
    theirs = run_r("gRim", path, setup=READ_TABLE, timed=timed, answer=TABLE_ANSWER)
    row = compare(ours, "gRim", theirs, {"log_likelihood": 1e-4}, speedup=20)
    if theirs is None:
        return row
    lead = ours.answer["log_likelihood"] - theirs.answer["log_likelihood"]
    return replace(row, note=f"log-likelihood {lead:+.2f} on gRim's")


def wide_forward(name: str, data: Data) -> Row:
    """Search forward by BIC on a table that is too wide for gRim to build."""
    return alone(LogLinearModel(criterion="bic"), partial(read_training_rows, data.path(name)), 10)


def thousand_columns(data: Data) -> Row:
    """Search forward by BIC on 1,000 simulated binary columns."""
    row = alone(LogLinearModel(criterion="bic"), partial(simulate, 10_000, 1000, 1))
    return with_memory_target(row, 2 * GB)


def refusal(data: Data) -> Row:
    """Ask for all pairs of 80 columns, whose junction tree is the whole table."""
    X = simulate(10_000, 80, 1)

    def is_refused() -> bool:
        try:
            LogLinearModel(".^2").fit(X)
        except ValueError as error:
            return "junction tree" in str(error)
        return False

    run = time_call(is_refused, lambda refused: {"refused": refused})
    met = bool(run.answer["refused"]) and run.seconds < 1
    return Row(seconds=run.seconds, target="refused within 1 s", met=met)


def carcassall_backward(data: Data) -> Row:
    """Search backward by BIC among all Gaussian graphs, here and in gRim."""
    path = data.path("carcassall.csv")
    model = GaussianGraphicalModel(selection="backward", criterion="bic", decomposable=False)
    ours = in_child(time_fit, model, partial(pd.read_csv, path, usecols=range(15)))
    theirs = run_r(
        "gRim",
        path,
        setup="X <- read.csv(args[1])[, 1:15]",
        timed='backward(cmod(~.^., X), k = log(nrow(X)), type = "unrestricted", details = 0)',
        # gRim leaves the constant out of its likelihood.
        answer="c(edges = nrow(getInEdges(result)), "
        "log_likelihood = result$fitinfo$logL - prod(dim(X)) * log(2 * pi) / 2)",
    )
    return compare(ours, "gRim", theirs, {"edges": 0, "log_likelihood": 1e-5}, speedup=100)


def gaussian_forward(data: Data) -> Row:
    """Search forward among decomposable models of 500 continuous columns."""
    return alone(GaussianGraphicalModel(), partial(simulate, USUAL_ROWS, 500, 0), 30)


def with_one_gap(load: Load) -> pd.DataFrame:
    """The data without their first cell."""
    X = load()
    X[0] = X[0].mask(X.index == 0)
    return X


def one_gap(model: BaseEstimator, n_columns: int, discrete: float, data: Data) -> Row:
    """Search among all graphs by BIC with one cell missing, beside the same search without gaps."""
    model = clone(model).set_params(criterion="bic", decomposable=False)
    load = partial(simulate, 2000, n_columns, discrete)
    whole, gappy = (in_child(time_fit, model, x) for x in (load, partial(with_one_gap, load)))
    note = f"{gappy.answer['edges']} edges against {whole.answer['edges']}"
    row = replace(compare(gappy, "complete rows", whole), note=note)
    return replace(row, target="at most 5 times as long", met=gappy.seconds <= 5 * whole.seconds)


def default_fit(model: BaseEstimator, discrete: float, size: str, data: Data) -> Row:
    """Fit with default arguments at the usual size, at ten times that, or with missing cells."""
    n_rows = USUAL_ROWS * (10 if size == "10x-rows" else 1)
    n_columns = USUAL_COLUMNS * (10 if size == "10x-columns" else 1)
    missing = 0.1 if size == "10%-missing" else 0
    return alone(model, partial(simulate, n_rows, n_columns, discrete, missing))


CASES = {
    "nltcs-forward": nltcs_forward,
    "nltcs-pairs": nltcs_pairs,
    "plants-forward": partial(wide_forward, "plants.csv.gz"),
    "dna-forward": partial(wide_forward, "dna.csv.gz"),
    "log-linear-1000": thousand_columns,
    "log-linear-refusal": refusal,
    "carcassall-backward": carcassall_backward,
    "gaussian-500": gaussian_forward,
    "gaussian-one-gap": partial(one_gap, GaussianGraphicalModel(), 14, 0),
    "log-linear-one-gap": partial(one_gap, LogLinearModel(), 10, 1),
    "mixed-one-gap": partial(one_gap, MixedGraphicalModel(), 8, 0.5),
    **{
        f"{name}-{size}": partial(default_fit, model, discrete, size)
        for name, model, discrete in [
            ("log-linear", LogLinearModel(), 1),
            ("gaussian", GaussianGraphicalModel(), 0),
            ("mixed", MixedGraphicalModel(), 0.5),
        ]
        for size in ["usual", "10x-rows", "10x-columns", "10%-missing"]
    },
}

if __name__ == "__main__":
    sys.exit(main(CASES, __doc__))
