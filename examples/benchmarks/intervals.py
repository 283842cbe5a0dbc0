"""A seeded study of how often bootstrap intervals cover the truth, and group_test rejects it.

Each panel has 300 rows of 10 steps from a known model. Coverage is pooled over the entries of the
statistic; its standard error comes from the spread between panels.
"""

import argparse
from typing import Any

import numpy as np
import pandas as pd
from _harness import markdown
from joblib import Parallel, delayed

from sklearn_seq import DoubleChainMarkovModel, MarkovChain, MTDEstimator
from sklearn_seq.inference import bootstrap, group_test

MATRIX = [[0.7, 0.2, 0.1], [0.15, 0.6, 0.25], [0.3, 0.2, 0.5]]
CHAIN = MarkovChain.from_parameters(MATRIX)
MTD = MTDEstimator.from_parameters([0.65, 0.35], MATRIX)
HMM = DoubleChainMarkovModel.from_parameters(
    [0.5, 0.5], [[0.85, 0.15], [0.2, 0.8]], [[0.75, 0.15, 0.1], [0.1, 0.2, 0.7]]
)


def table(model: Any) -> np.ndarray:
    """The probability of each label after each context."""
    return model.transition_table().sort_index().to_numpy().ravel()


def hidden_parameters(model: Any) -> np.ndarray:
    """The chance of staying in each hidden state, and its emissions, as the model numbers them."""
    return np.column_stack([np.diag(model.hidden_transition_matrix_), model.emission_matrix_])


STUDIES = {
    "chain": (CHAIN, MarkovChain(), table),
    "MTD, implied table": (MTD, MTDEstimator(2), table),
    "HMM, two states": (HMM, DoubleChainMarkovModel(2, order=0), hidden_parameters),
}


def covered(name: str, seed: int) -> float:
    """The share of one panel's 95% intervals that hold the true value."""
    truth, estimator, statistic = STUDIES[name]
    X = truth.sample(300, length=10, random_state=seed)
    result, values = bootstrap(estimator, X, statistic, random_state=seed), statistic(truth)
    # A fit may number its two hidden states either way.
    if truth is HMM and result.estimate[0, 1] < result.estimate[1, 1]:
        values = values[::-1]
    return float(np.mean((result.lower <= values) & (values <= result.upper)))


def rejected(seed: int) -> bool:
    """Whether two groups from one model differ at 5%, under a chain that is too simple for it."""
    X = MTD.sample(100, length=10, random_state=seed)
    return group_test(MarkovChain(), X, np.arange(100) < 30, 19, random_state=seed).pvalue <= 0.05


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--panels", type=int, default=100, help="for each model (default: 100)")
    parser.add_argument("--jobs", type=int, default=1, help="panels at once (default: 1)")
    args = parser.parse_args()
    run, seeds = Parallel(args.jobs), range(args.panels)
    shares = {f"Covers: {name}": run(delayed(covered)(name, s) for s in seeds) for name in STUDIES}
    shares["group_test rejects at 5%"] = run(map(delayed(rejected), range(10 * args.panels)))
    rows = [
        (name, f"{np.mean(values):.1%}", f"{pd.Series(values, dtype=float).sem():.1%}")
        for name, values in shares.items()
    ]
    print(markdown(pd.DataFrame(rows, columns=["Study", "Share", "Standard error"])))


if __name__ == "__main__":
    main()
