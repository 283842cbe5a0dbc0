"""Cross-validating the settings of one family, and the comparison of the APFA paper."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.model_selection import ParameterGrid
from sklearn.utils import _safe_indexing

from sklearn_seq._utils.parallel import run_tasks
from sklearn_seq._utils.types import Floats
from sklearn_seq._utils.warn import held_warnings
from sklearn_seq.apfa import APFADensity
from sklearn_seq.compare._folds import Fold
from sklearn_seq.compare._study import Study
from sklearn_seq.metrics import mean_edge_probability, mean_symbol_probability, unreachable_rate

Scorers = Mapping[str, Callable[..., float]]

# The methods compared in "Modelling discrete longitudinal data using acyclic probabilistic finite
# automata" (Ankinakatte and Edwards 2015).
PAPER_METHODS: dict[str, dict[str, Any]] = {
    "AIC": {"criterion": "aic"},
    "BIC": {"criterion": "bic"},
    "Beagle m=1, b=0": {"criterion": "beagle", "beagle_m": 1.0, "beagle_b": 0.0},
    "Beagle m=4, b=0.2": {"criterion": "beagle", "beagle_m": 4.0, "beagle_b": 0.2},
}


@dataclass(frozen=True)
class CrossValidation:
    """Scores estimators on the shared folds. It calls `on_fit` as each fit goes to a worker."""

    folds: list[Fold]
    n_jobs: int | None
    on_fit: Callable[[], None]

    def run(self, estimators: list[Any], X: Any, scorers: Scorers) -> list[pd.DataFrame | str]:
        """For each estimator its scores, with a row per fold, or else why a fit of it failed."""

        def tasks() -> Iterator[Callable[[], Any]]:
            for estimator in estimators:
                for fold in self.folds:
                    yield partial(_score_fold, estimator, X, fold, scorers)
                    self.on_fit()

        outcomes = iter(run_tasks(tasks(), self.n_jobs, prefer=None))
        results: list[pd.DataFrame | str] = []
        for _ in estimators:
            by_fold = [next(outcomes) for _ in self.folds]
            errors = [outcome for outcome in by_fold if isinstance(outcome, str)]
            results.append(errors[0] if errors else pd.DataFrame(by_fold))
        return results


class Best(NamedTuple):
    """A family's best settings, the unfitted estimator with them, and its score in each fold.

    `failures` say why other settings have no score.
    """

    settings: dict[str, Any]
    estimator: Any
    scores: Floats
    failures: list[str]


def search(estimator: Any, grid: dict[str, list[Any]], X: Any, cv: CrossValidation) -> Best | str:
    """Find a family's best settings, or say why it has none."""
    candidates = list(ParameterGrid(grid))
    estimators = [clone(estimator).set_params(**settings) for settings in candidates]
    results = cv.run(estimators, X, {"score": type(estimator).score})
    failures = [result for result in results if isinstance(result, str)]
    scored = [
        Best(settings, candidate, result["score"].to_numpy(), failures)
        for settings, candidate, result in zip(candidates, estimators, results, strict=True)
        if not isinstance(result, str) and np.isfinite(result["score"]).all()
    ]
    if not scored:
        return failures[0] if failures else "No setting gave every fold a finite score."
    return max(scored, key=lambda best: best.scores.mean())


def paper_scores(study: Study, cv: CrossValidation) -> pd.DataFrame | str:
    """The scores of the APFA paper, by the way to select an automaton and by fold."""
    grid = study.grid  # Codes are much quicker to read than labels.
    codes = grid.codes if grid.codes.min() >= 0 else np.where(grid.codes < 0, np.nan, grid.codes)
    arguments: dict[str, Any] = study.arguments(covariates=False) | {
        "categories": list(range(len(grid.states))),
        "absorbing": [study.labels.index(label) for label in study.absorbing] or None,
    }
    scorers: Scorers = {
        "meP": mean_edge_probability,
        "unreachable": unreachable_rate,
        "symbol probability": mean_symbol_probability,
        "log-likelihood": APFADensity.score,
        "nodes": _count_nodes,
    }
    estimators = [APFADensity(**settings, **arguments) for settings in PAPER_METHODS.values()]
    by_method = {}
    for method, result in zip(PAPER_METHODS, cv.run(estimators, codes, scorers), strict=True):
        if isinstance(result, str):
            return result
        by_method[method] = result
    return pd.concat(by_method, names=["method", "fold"])


def _count_nodes(model: APFADensity, X: Any, sample_weight: Any) -> float:
    return model.n_nodes_


def _score_fold(estimator: Any, X: Any, fold: Fold, scorers: Scorers) -> dict[str, float] | str:
    """The scores, or why there are none: one failure must not cost the other results."""
    train, test = (_safe_indexing(X, part.rows) for part in fold)
    try:
        with held_warnings():  # They concern a fit that the user never gets.
            model = clone(estimator).fit(train, sample_weight=fold.train.weights)
            return {
                name: scorer(model, test, sample_weight=fold.test.weights)
                for name, scorer in scorers.items()
            }
    except Exception as error:
        return str(error) if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"
