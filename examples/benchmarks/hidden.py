"""Time DoubleChainMarkovModel beside hmmlearn and the R package march.

An iteration of EM is timed as the difference between a longer and a shorter fit, so that neither
library's set-up counts. hmmlearn starts from our parameters, and the two agree if they end at the
same log-likelihood. It runs with its default arithmetic, logarithms, and in the cases named
"scaling" with its faster option. A case that ends in x10 has ten times as many sequences.
"""

import importlib.util
import sys
import warnings
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from _harness import Data, Row, Run, compare, in_child, main, time_call
from markov import MILLION, against_march, fit_file, read, ten_times, time_iteration
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from sklearn_seq import DoubleChainMarkovModel

HMM = DoubleChainMarkovModel(3, order=0, max_order=2, random_state=0)
CLUSTERS = DoubleChainMarkovModel(hidden_model="identity", max_order=2, random_state=0)
PAPER_GEM = DoubleChainMarkovModel(
    1, order=2, visible_model="mtdg", covariates=[1, 2], optimizer="em"
)
PAPER_GEM_IN_MARCH = (
    "march.dcmm.construct(Employment.2, orderHC = 1, orderVC = 2, M = 1, gen = 1, popSize = 1, "
    'iterBw = 100, stopBw = 0.01, CMCovar = c(1, 1), Cmodel = "mtdg", maxOrder = 2)'
)


def problem(path: Path | None) -> tuple[np.ndarray, DoubleChainMarkovModel]:
    """Sequences of codes and an HMM to start from: the employment file, or one long sequence."""
    if path is None:
        rng = np.random.default_rng(0)
        states = np.cumsum(rng.random(MILLION) < 0.1) % 8
        noise = rng.integers(8, size=MILLION)
        X, n_states = np.where(rng.random(MILLION) < 0.7, states, noise)[None], 8
    else:
        X, n_states = read(path)[:, 2:, 0] - 1, 2
    model = DoubleChainMarkovModel(
        n_states, 0, optimizer="em", n_init=1, max_iter=1, random_state=0
    )
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return X, model.fit(X[:, :1000])


def our_iteration(path: Path | None, n_iter: int, n_compared: int) -> Run:
    """Time our iteration. The answer is the log-likelihood after 1 + `n_compared` of them."""
    X, start = problem(path)
    model = clone(start).set_params(init=start, tol=0, max_iter=1 + n_compared)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        answer = {"log_likelihood": clone(model).fit(X).log_likelihood_}
    return replace(time_iteration(model, X, n_iter), answer=answer)


def hmmlearn_iteration(path: Path | None, n_iter: int, implementation: str) -> Run:
    """Time hmmlearn's iteration, from the same start."""
    from hmmlearn.hmm import CategoricalHMM

    X, start = problem(path)
    flat = X.reshape(-1, 1), [X.shape[1]] * len(X)

    def fit(n: int) -> Any:
        peer = CategoricalHMM(
            start.n_components, n_iter=n, tol=-np.inf, init_params="", implementation=implementation
        )
        peer.startprob_ = start.initial_probabilities_
        peer.transmat_ = start.hidden_transition_matrix_.to_numpy().copy()
        peer.emissionprob_ = start.emission_matrix_.to_numpy().copy()
        return peer.fit(*flat)

    short = time_call(partial(fit, 1), lambda peer: {})
    long = time_call(partial(fit, 1 + n_iter), lambda peer: {"log_likelihood": peer.score(*flat)})
    return Run((long.seconds - short.seconds) / n_iter, long.answer)


@cache
def our_run(path: Path | None, n_iter: int, n_compared: int) -> Run:
    """Measure our iteration once, however many cases use it."""
    return in_child(our_iteration, path, n_iter, n_compared)


def against_hmmlearn(name: str | None, implementation: str, speedup: float, data: Data) -> Row:
    """Time an iteration of EM here and in hmmlearn."""
    path = None if name is None else data.path(name)
    n_ours, n_theirs = (10, 2) if path is None else (500, 10)
    theirs = None
    if importlib.util.find_spec("hmmlearn"):
        theirs = in_child(hmmlearn_iteration, path, n_theirs, implementation)
    ours = our_run(path, n_ours, n_theirs)
    row = compare(ours, f"hmmlearn, {implementation}", theirs, {"log_likelihood": 1e-6}, speedup)
    return replace(row, note=row.note or "per iteration")


def whole_fit(model: DoubleChainMarkovModel, name: str, data: Data) -> Row:
    """Fit with the default restarts."""
    run = in_child(fit_file, model, data.path(name))
    note = f"all starts; log-likelihood {run.answer['log_likelihood']:.3f}"
    return Row(seconds=run.seconds, peak_bytes=run.peak_bytes, note=note)


CASES = {
    "hmm-employment": partial(against_hmmlearn, "employment.csv", "log", 30),
    "hmm-employment-scaling": partial(against_hmmlearn, "employment.csv", "scaling", 30),
    "hmm-million": partial(against_hmmlearn, None, "log", 2),
    "hmm-million-scaling": partial(against_hmmlearn, None, "scaling", 2),
    "hmm3-fit": partial(whole_fit, HMM, "employment.csv"),
    "hmm3-fit-x10": partial(ten_times, HMM, "employment.csv"),
    "clusters-fit": partial(whole_fit, CLUSTERS, "employment.csv"),
    "clusters-fit-x10": partial(ten_times, CLUSTERS, "employment.csv"),
    "gem-paper-slow": partial(
        against_march, PAPER_GEM, "employment.csv", PAPER_GEM_IN_MARCH, speedup=1000
    ),
}

if __name__ == "__main__":
    sys.exit(main(CASES, __doc__))
