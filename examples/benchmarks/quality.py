"""Held-out quality of every family, beside simple baselines and scikit-learn's classifiers.

All settings are fixed in advance and nothing is tuned.
"""

import argparse
import sys
import warnings
from collections.abc import Callable
from itertools import combinations
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from _harness import Data, MissingDataError, add_data_argument, markdown
from scipy.stats import entropy
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.naive_bayes import CategoricalNB

from sklearn_seq import (
    APFAClassifier,
    APFADensity,
    BaggingDensity,
    DoubleChainMarkovModel,
    GenerativeClassifier,
    LogLinearModel,
    MarkovChain,
    MTDEstimator,
)

DENSITIES = {
    "Per-position chain, order 1": MarkovChain(homogeneous=False),
    "Per-position chain, order 4": MarkovChain(order=4, homogeneous=False),
    "APFA, AIC": APFADensity(),
    "APFA, Beagle, same symbol": APFADensity("beagle", same_symbol=True),
    "20 bagged APFA, Beagle": BaggingDensity(APFADensity("beagle"), random_state=0, n_jobs=-1),
    "Markov chain, order 2": MarkovChain(order=2),
    "MTDg, order 4": MTDEstimator(order=4, variant="mtdg", random_state=0),
    "Double chain, 3 states": DoubleChainMarkovModel(3, n_init=2, random_state=0),
    "Log-linear, BIC": LogLinearModel(criterion="bic"),
}
CLASSIFIERS = {
    "CategoricalNB": CategoricalNB(min_categories=8),
    "Gradient boosting": HistGradientBoostingClassifier(
        categorical_features=list(range(60)), random_state=0
    ),
    "APFA, AIC": APFAClassifier(),
    "APFA, BIC": APFAClassifier("bic"),
    "Per-position chain, order 1": GenerativeClassifier(MarkovChain(homogeneous=False)),
    "MTDg, order 4": GenerativeClassifier(DENSITIES["MTDg, order 4"]),
    "Double chain, 3 states": GenerativeClassifier(DENSITIES["Double chain, 3 states"]),
    "Log-linear, BIC": GenerativeClassifier(LogLinearModel(criterion="bic")),
}

Split = tuple[pd.DataFrame, pd.DataFrame]


def every_fifth(name: str, rows_per_case: int) -> Callable[[Data], Split]:
    """Hold out every fifth case, on at most 100 columns."""

    def split(data: Data) -> Split:
        X = pd.read_csv(data.path(name)).iloc[:, :100]
        held_out = np.arange(len(X)) // rows_per_case % 5 == 0
        return X[~held_out], X[held_out]

    return split


def as_published(name: str) -> Callable[[Data], Split]:
    """Use the training and test rows that the file marks."""

    def split(data: Data) -> Split:
        X = pd.read_csv(data.path(name))
        part = X.pop("split")
        return X[part == "train"], X[part == "test"]

    return split


SPLITS = {
    "biofam": every_fifth("biofam.csv", 1),
    "haplotypes": every_fifth("haplotypes.csv.gz", 2),
    **{name: as_published(f"{name}.csv.gz") for name in ("nltcs", "dna", "plants")},
}


def chow_liu_tree(X: pd.DataFrame) -> LogLinearModel:
    """The tree of greatest mutual information, as a log-linear model so that it smooths alike."""
    codes = {name: column.factorize()[0] for name, column in X.items()}
    alone = {name: entropy(np.bincount(column)) for name, column in codes.items()}
    graph = nx.Graph()
    for u, v in combinations(codes, 2):
        joint = entropy(np.bincount(codes[u] * (codes[v].max() + 1) + codes[v]))
        graph.add_edge(u, v, weight=alone[u] + alone[v] - joint)
    return LogLinearModel([list(edge) for edge in nx.maximum_spanning_tree(graph).edges])


def density_scores(train: pd.DataFrame, test: pd.DataFrame) -> dict[str, str]:
    """The held-out log-likelihood per row of each density."""
    models = {"Chow-Liu tree": chow_liu_tree(train), **DENSITIES}
    return {name: f"{clone(model).fit(train).score(test):.3f}" for name, model in models.items()}


def accuracies(data: Data) -> dict[str, str]:
    """The accuracy of each classifier over five folds of the distinct splice windows."""
    X = pd.read_csv(data.path("splice.csv"))
    X = X.drop_duplicates(X.columns[:-1])
    y, folds = X.pop("class"), StratifiedKFold(5, shuffle=True, random_state=0)
    codes = np.unique(X, return_inverse=True)[1].reshape(X.shape)
    return {
        name: f"{cross_val_score(model, codes, y, cv=folds, error_score='raise').mean():.3f}"
        for name, model in CLASSIFIERS.items()
    }


def report(data: Data) -> str:
    """Both tables in Markdown. Data sets that are absent are named and left out."""
    jobs: dict[str, Callable[[], Any]] = {
        name: lambda split=split: density_scores(*split(data)) for name, split in SPLITS.items()
    }
    columns, notes = {}, []
    for name, job in (jobs | {"splice": lambda: accuracies(data)}).items():
        print(f"[quality] {name}", file=sys.stderr, flush=True)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ConvergenceWarning)
                columns[name] = job()
        except MissingDataError as error:
            notes.append(f"Skipped: {error}.")
    splice = {"splice": columns.pop("splice")} if "splice" in columns else {}
    tables = [
        markdown(pd.DataFrame(scores).rename_axis(title).reset_index())
        for title, scores in [("Log-likelihood per row", columns), ("Accuracy", splice)]
        if scores
    ]
    return "\n\n".join(tables + notes)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    add_data_argument(parser)
    print(report(Data(parser.parse_args().data)))
