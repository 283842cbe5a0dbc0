"""Time MarkovChain.fit and MTDEstimator.fit beside the R package march.

Our time is that of the whole fit, from an array in memory, with the kernels already compiled.
march's is that of its fit alone, on its own encoded data set. The two agree if our log-likelihood
is equal or better. A case that ends in x10 has ten times as many sequences, drawn from the fit.
"""

import sys
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from _harness import (
    GB,
    Data,
    Row,
    Run,
    compare,
    in_child,
    lives,
    main,
    scaling,
    time_call,
    with_memory_target,
)
from _peers import run_r
from scipy.special import xlogy
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from sklearn_seq import MarkovChain, MTDEstimator
from sklearn_seq.io import sequences_from_long

PAPER = MTDEstimator(order=2, variant="mtdg", covariates=[1, 2], random_state=0)
# march stops as in the paper. With its default it is quicker, and ends further from the maximum.
MTD_IN_MARCH = "march.mtd.construct({}, llStop = 0.0001, maxIter = 1000)".format
PAPER_IN_MARCH = MTD_IN_MARCH("Employment.2, order = 2, MCovar = c(1, 1), mtdg = TRUE")
SLEEP_MTDG = MTDEstimator(order=2, variant="mtdg", max_order=3)
SLEEP_CHAIN = MarkovChain(order=3)

MILLION, LONG_ORDER, MAX_EXPONENT = 1_000_000, 20, 1.2


def read(path: Path, as_frames: bool = False) -> Any:
    """Read one of march's data sets as X."""
    table = pd.read_csv(path)
    if path.stem == "employment":
        frames = sequences_from_long(table, "id", "age", "status", ["gender", "health"])
        return frames if as_frames else np.array(frames)
    return table.to_numpy().T if path.stem == "pewee" else table.to_numpy()


def figures(model: Any) -> dict[str, float]:
    """The answer of a fit."""
    return {
        "log_likelihood": model.log_likelihood_,
        "iterations": model.n_iter_,
        "symbols": model.n_symbols_,
        "gap": getattr(model, "optimality_gap_", np.nan),
    }


def fit_file(model: Any, path: Path, times: int = 1, as_frames: bool = False) -> Run:
    """Time the fit to a file, or to a sample from that fit which is some times larger."""
    X = read(path, as_frames)
    first = clone(model).fit(X)
    if times > 1:
        X = first.sample(times * len(X), random_state=0)
    return time_call(lambda: clone(model).fit(X), figures)


@cache
def march_run(call: str) -> Run | None:
    """Measure march once, however many cases use it."""
    setup, answer = "set.seed(1234); sleep <- march::sleep", "c(log_likelihood = result@ll)"
    return run_r("march", setup=setup, timed=call, answer=answer)


def against_march(
    model: Any, name: str, call: str, data: Data, speedup: float | None = None, **options: Any
) -> Row:
    """Fit the same model here and in march."""
    ours = in_child(partial(fit_file, **options), model, data.path(name))
    theirs = march_run(call)
    row, value = compare(ours, "march", theirs, speedup=speedup), ours.answer["log_likelihood"]
    if theirs is None:
        return replace(row, note=f"log-likelihood {value:.3f}")
    other = theirs.answer["log_likelihood"]
    note = f"log-likelihood {value:.3f} against {other:.3f}"
    return replace(row, agree=value >= other - 1e-6, note=note)


def ten_times(model: Any, name: str, data: Data) -> Row:
    """Fit ten times as many sequences."""
    run = in_child(fit_file, model, data.path(name), 10)
    note = f"{run.answer['symbols']:,.0f} symbols"
    return Row(seconds=run.seconds, peak_bytes=run.peak_bytes, note=note)


def long_memory(n_symbols: int, order: int) -> np.ndarray:
    """Sequences over four letters, in which a letter mostly follows from one of the last few."""
    rng, n = np.random.default_rng(0), n_symbols // 1000
    X, weights = rng.integers(4, size=(n, 1000 + order)), 0.8 ** np.arange(order)
    for t in range(order, X.shape[1]):
        lag = rng.choice(order, n, p=weights / weights.sum()) + 1
        X[:, t] = np.where(rng.random(n) < 0.8, (X[np.arange(n), t - lag] + lag) % 4, X[:, t])
    return X


def fit_long(n_symbols: int, order: int) -> Run:
    """Time the default fit of a high-order MTDg."""
    X, model = long_memory(n_symbols, order), MTDEstimator(order, "mtdg")
    clone(model).fit(X[:1])
    return time_call(lambda: clone(model).fit(X), figures)


def time_iteration(model: Any, X: Any, n_iter: int) -> Run:
    """Time one iteration of EM, from fits with 1 and with 1 + `n_iter` of them."""

    def fit(max_iter: int) -> Callable[[], Any]:
        return lambda: clone(model).set_params(optimizer="em", tol=0, max_iter=max_iter).fit(X)

    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        fit(1)()
        short, long = (time_call(fit(n), figures) for n in (1, 1 + n_iter))
    return Run((long.seconds - short.seconds) / n_iter, long.answer)


@cache
def long_run(n_symbols: int, order: int) -> Run:
    """Measure a long fit once, however many cases use it."""
    return in_child(fit_long, n_symbols, order)


def long_fit(data: Data) -> Row:
    """Fit MTDg of order 20 to a million symbols."""
    run = long_run(MILLION, LONG_ORDER)
    note = f"{run.answer['iterations']} iterations, gap {run.answer['gap']:.1e}"
    return with_memory_target(Row(seconds=run.seconds, peak_bytes=run.peak_bytes, note=note), GB)


def default_iteration(n_symbols: int, order: int) -> float:
    """The time of the default fit, with its set-up, over its number of Newton steps."""
    run = long_run(n_symbols, order)
    return run.seconds / run.answer["iterations"]


@cache
def em_iteration(n_symbols: int, order: int) -> float:
    """The time of one step of plain EM."""
    X, n_iter = long_memory(n_symbols, order), 25 * MILLION // n_symbols
    return in_child(time_iteration, MTDEstimator(order, "mtdg"), X, n_iter).seconds


def by_symbols(measure: Callable[[int, int], float], sizes: list[int], data: Data) -> Row:
    """Vary the number of symbols."""
    return scaling(sizes, [measure(n, LONG_ORDER) for n in sizes], "time per iteration by symbols")


def by_order(measure: Callable[[int, int], float], n_symbols: int, data: Data) -> Row:
    """Double the order. Lower orders are cheaper than in proportion, as equal contexts pool."""
    orders = [LONG_ORDER, 2 * LONG_ORDER]
    return scaling(
        orders, [measure(n_symbols, order) for order in orders], "time per iteration by order"
    )


def count_triples(X: np.ndarray) -> np.ndarray:
    """What a chain of order 2 has to count, by numpy alone, for labels from 0 to 7."""
    return np.bincount((X[:, :-2].astype(np.int16) * 64 + X[:, 1:-1] * 8 + X[:, 2:]).ravel())


def triples_likelihood(counts: np.ndarray) -> dict[str, float]:
    """The log-likelihood that these counts give."""
    counts = counts.reshape(64, 8)
    return {"log_likelihood": xlogy(counts, counts / counts.sum(axis=1, keepdims=True)).sum()}


def time_lives(model: Any, score: bool = False) -> Run:
    """Time the fit to a million life courses, or their scores. Without a model, count them."""
    X = lives(MILLION)
    if model is None:
        return time_call(lambda: count_triples(X), triples_likelihood)
    small = clone(model).fit(X[:1000])
    if score:
        return time_call(lambda: small.score(X), lambda value: {"score": value})
    return time_call(lambda: clone(model).fit(X), figures)


def against_bincount(model: Any, data: Data, score: bool = False) -> Row:
    """Set a million life courses beside counting their triples."""
    ours, theirs = in_child(time_lives, model, score), in_child(time_lives, None)
    if score or not isinstance(model, MarkovChain):
        return compare(ours, "bincount", theirs)
    row = compare(ours, "bincount", theirs, {"log_likelihood": 1e-9}, speedup=1 / 3)
    return with_memory_target(row, 600 * GB // 1000)


CASES = {
    "chain-million": partial(against_bincount, MarkovChain(2)),
    "chain-million-score": partial(against_bincount, MarkovChain(2), score=True),
    "mtd-million": partial(against_bincount, MTDEstimator(random_state=0)),
    "chain-sleep": partial(
        against_march, SLEEP_CHAIN, "sleep.csv", "march.mc.construct(sleep, order = 3)"
    ),
    "chain-sleep-x10": partial(ten_times, SLEEP_CHAIN, "sleep.csv"),
    "mtdg-paper": partial(against_march, PAPER, "employment.csv", PAPER_IN_MARCH, speedup=50),
    "mtdg-paper-frames": partial(
        against_march, PAPER, "employment.csv", PAPER_IN_MARCH, as_frames=True
    ),
    "mtdg-paper-hc": partial(
        against_march, clone(PAPER).set_params(optimizer="hc"), "employment.csv", PAPER_IN_MARCH
    ),
    "mtdg-paper-x10": partial(ten_times, PAPER, "employment.csv"),
    "mtd-pewee": partial(
        against_march,
        MTDEstimator(order=4, random_state=0),
        "pewee.csv",
        MTD_IN_MARCH("pewee, order = 4"),
    ),
    "mtdg-pewee": partial(
        against_march,
        MTDEstimator(order=4, variant="mtdg"),
        "pewee.csv",
        MTD_IN_MARCH("pewee, order = 4, mtdg = TRUE"),
    ),
    "mtdg-sleep": partial(
        against_march,
        SLEEP_MTDG,
        "sleep.csv",
        MTD_IN_MARCH("sleep, order = 2, maxOrder = 3, mtdg = TRUE"),
        speedup=1000,
    ),
    "mtdg-sleep-x10": partial(ten_times, SLEEP_MTDG, "sleep.csv"),
    "million-order20": long_fit,
    "newton-by-symbols": partial(by_symbols, default_iteration, [MILLION // 10, MILLION]),
    "newton-by-order": partial(by_order, default_iteration, MILLION),
    "em-by-symbols": partial(by_symbols, em_iteration, [MILLION // 10, MILLION // 2]),
    "em-by-order": partial(by_order, em_iteration, MILLION // 10),
}

if __name__ == "__main__":
    sys.exit(main(CASES, __doc__))
