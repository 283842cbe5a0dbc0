"""The families that are compared, the settings that are tried, and the data that each can take."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import pandas as pd

from sklearn_seq._utils.checks import list_some
from sklearn_seq._utils.limits import budgets
from sklearn_seq.apfa import APFADensity
from sklearn_seq.compare._study import Study
from sklearn_seq.graphical import LogLinearModel
from sklearn_seq.hidden import DoubleChainMarkovModel
from sklearn_seq.logit import LogitChain
from sklearn_seq.markov import MarkovChain, MTDEstimator
from sklearn_seq.meta import MixtureDensity, StackingDensity

# The work of trying every family's full grid, per unit of `Study.size`.
_WORK_OF_FULL_GRIDS = 1.2e5
# To a family that follows every way to fill the gaps of a row, a gap costs this many cells.
_CELLS_PER_GAP = 200


class Family(NamedTuple):
    """One family of models, as the comparison tunes it.

    Attributes
    ----------
    make
        Builds the estimator for a study and a seed.
    grid, quick
        The settings to try. By default, `quick` replaces `grid` where the full grids of all
        families would exceed the budget of work.
    covariates
        What the family takes: "any", "labels", or None for a family of fixed columns.
    work, max_steps
        By default the family is left out if `work` times `Study.size` exceeds the budget, or if the
        sequences have more than `max_steps` steps.
    runs_in_time
        Whether it reads the columns as steps, and so can be told of absorbing states.
    is_markov
        Whether it sums over a gap step by step, which costs one cell for each pair of states.
    """

    make: Callable[[Study, int], Any]
    grid: dict[str, list[Any]]
    quick: dict[str, list[Any]]
    covariates: str | None = "labels"
    work: float = 0.0
    max_steps: float = math.inf
    runs_in_time: bool = True
    is_markov: bool = False

    def refusal(self, study: Study, is_default: bool) -> str | None:
        """The reason why the family is not tried on this study, or None if it is."""
        if study.covariates and self.covariates is None:
            return "It takes no covariates."
        if study.measurements and self.covariates == "labels":
            return (
                f"It takes covariates as labels, and {list_some(study.measurements)} has too many "
                "values; bin it."
            )
        if self.covariates is None and not study.has_one_length:
            return "It needs sequences of one length; pad the short ones with None."
        if is_default and self.is_slow(study):
            return "It is slow on so many cells or gaps, and runs only if families= names it."
        return self.caveat(study) if is_default else None

    def caveat(self, study: Study) -> str | None:
        """The reason why the family would mislead on this study. It then runs only if asked for."""
        if self.runs_in_time:
            return None
        if study.absorbing:
            return (
                f"It cannot be told that {list_some(study.absorbing)} is absorbing, so it is not "
                "scored on the same events as the others, and may let sequences leave that state."
            )
        if (is_empty := (study.grid.codes < 0).all(axis=0)).any():
            steps = list_some(study.grid.positions[is_empty])
            return f"It learns each step on its own, so it cannot impute {steps}, which nobody has."
        return None

    def is_slow(self, study: Study) -> bool:
        codes = study.grid.codes
        is_mostly_missing = self.covariates is None and (codes < 0).mean() > 0.5
        per_gap = min(len(study.labels) ** 2, _CELLS_PER_GAP) if self.is_markov else _CELLS_PER_GAP
        is_large = self.work * study.size(per_gap) > budgets().work
        return is_large or is_mostly_missing or codes.shape[1] > self.max_steps

    def settings(self, study: Study, is_default: bool) -> dict[str, list[Any]]:
        is_large = _WORK_OF_FULL_GRIDS * study.size(_CELLS_PER_GAP) > budgets().work
        grid = self.quick if is_default and is_large else self.grid
        if "order" not in grid:
            return grid
        return grid | {"order": sorted({min(order, study.max_order) for order in grid["order"]})}


def mixture_of_chains(arguments: dict[str, Any], seed: int) -> MixtureDensity:
    return MixtureDensity(MarkovChain(**arguments), n_init=3, tol=0.01, random_state=seed)


def _stack(study: Study, seed: int) -> StackingDensity:
    """A stack whose members have fixed settings, so that the test folds have no say in them."""
    members = [
        ("logit", LogitChain(min(3, study.max_order), **study.arguments())),
        ("chain", MarkovChain(homogeneous=False, **study.arguments())),
    ]
    if FAMILIES["apfa"].refusal(study, is_default=True) is None:
        members.append(("apfa", FAMILIES["apfa"].make(study, seed)))
    return StackingDensity(members, cv=2, random_state=seed)


FAMILIES = {
    "apfa": Family(
        lambda study, seed: APFADensity(**study.arguments(covariates=False)),
        {"criterion": ["aic", "bic", "beagle"], "same_symbol": [False, True], "horizon": [None, 3]},
        {"criterion": ["bic", "beagle"]},
        covariates=None,
    ),
    "chain": Family(
        lambda study, seed: MarkovChain(**study.arguments()),
        {"order": [1, 2, 3], "homogeneous": [True, False]},
        {"order": [1, 2], "homogeneous": [True, False]},
    ),
    "mtd": Family(
        lambda study, seed: MTDEstimator(random_state=seed, **study.arguments()),
        {"order": [2, 3], "variant": ["mtd", "mtdg"]},
        {"order": [2], "variant": ["mtdg"]},
        work=3e4,
        is_markov=True,
    ),
    "logit": Family(
        lambda study, seed: LogitChain(**study.arguments()),
        {"order": [3]},
        {"order": [3]},
        covariates="any",
        work=1.2e4,
    ),
    "hidden": Family(
        lambda study, seed: DoubleChainMarkovModel(
            n_init=3, random_state=seed, **study.arguments()
        ),
        {"order": [0, 1], "n_components": [2, 3]},
        {"order": [1]},
        work=3e4,
        is_markov=True,
    ),
    "mixture": Family(
        lambda study, seed: mixture_of_chains(study.arguments(), seed),
        {"n_components": [2, 4]},
        {"n_components": [2]},
        work=3e5,
        is_markov=True,
    ),
    "loglinear": Family(
        lambda study, seed: LogLinearModel(categories=study.labels, weight_type=study.weight_type),
        {"criterion": ["aic", "bic"]},
        {"criterion": ["bic"]},
        covariates=None,
        work=3e4,
        max_steps=100,
        runs_in_time=False,
    ),
    "stack": Family(_stack, {}, {}, work=6e5, max_steps=100),
}


def choose_families(families: Any) -> dict[str, Family]:
    if isinstance(families, str):
        families = list(FAMILIES) if families in ("auto", "all") else [families]
    names = list(families) if pd.api.types.is_list_like(families) else []
    if not names or not all(isinstance(name, str) and name in FAMILIES for name in names):
        raise ValueError(
            f"families must be 'auto', 'all' or a list from {list_some(FAMILIES, 20)}; "
            f"got {families!r}."
        )
    return {name: FAMILIES[name] for name in names}
