"""The driver that owns the choice of optimizer, the restarts and the convergence warning."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from sklearn_seq._optimize.em import Run, accelerated_em, em
from sklearn_seq._optimize.evolution import Evolution, evolve
from sklearn_seq._optimize.hill_climbing import hill_climb
from sklearn_seq._optimize.objective import Objective
from sklearn_seq._optimize.restarts import n_starts, race, run_all
from sklearn_seq._utils.checks import (
    as_generator,
    check_choice,
    check_flag,
    check_n_jobs,
    check_number,
)
from sklearn_seq._utils.types import Floats
from sklearn_seq._utils.warn import warn
from sklearn_seq.exceptions import ConvergenceWarning

_LOCAL: dict[str, Callable[[Objective, Floats, float, int], Run]] = {
    "auto": accelerated_em,
    "em": em,
    "hc": hill_climb,
}
# A start whose hidden states are all alike is a saddle, on which EM stays. Each probability is then
# changed by about this share: enough to leave a saddle, while a run soon returns to a maximum.
_SHAKE = 0.2
# The estimators document `tol` as a gain for each so many observations.
_OBSERVATIONS_PER_TOLERANCE = 1e4


@dataclass(frozen=True)
class Maximizer:
    """An estimator's arguments about its search, and the search that they describe."""

    optimizer: str
    n_init: int | str
    tol: float
    max_iter: int
    evolution: Evolution
    rng: np.random.Generator
    n_jobs: int | None
    verbose: bool

    @classmethod
    def of(cls, estimator: Any) -> "Maximizer":
        return cls(
            estimator.optimizer,
            estimator.n_init,
            float(estimator.tol),
            int(estimator.max_iter),
            Evolution(*(getattr(estimator, name) for name in Evolution._fields)),
            as_generator(estimator.random_state),
            estimator.n_jobs,
            bool(estimator.verbose),
        )

    @property
    def is_evolutionary(self) -> bool:
        return self.optimizer.startswith("ea")

    def maximize(self, objective: Objective, starts: Sequence[Floats], most: int) -> Run:
        """Search from the first of `starts`, and from random ones if those are too few.

        With `n_init="auto"` the number of starts is `most`, or fewer if the problem is large.
        """
        tol = gain_tolerance(self.tol, objective.total)
        n = n_starts(self.n_init, 1 if self.is_evolutionary else most, objective.cost)
        if self.is_evolutionary:
            seeds = self.rng.integers(2**63, size=n).tolist()
            tasks = [partial(self._evolve, objective, starts, tol, seed) for seed in seeds]
            return max(run_all(tasks, self.n_jobs, self.verbose), key=lambda run: run.value)
        thetas = [*starts[:n], *(objective.random_start(self.rng) for _ in range(n - len(starts)))]
        advance = partial(self._advance, objective, tol)
        run = race(thetas, advance, tol, self.max_iter, self.n_jobs, self.verbose)
        n_left = self.max_iter - len(run.path)
        if not run.converged or len(run.path) > 2 or n_left < 1:
            return run
        # It stopped where it began, perhaps on a saddle, from which no gradient leads away.
        noise = np.random.default_rng(0).normal(scale=_SHAKE, size=len(run.theta))
        later = advance(objective.normalize(run.theta * np.exp(noise)), n_left)
        if not later.value > run.value + 10 * tol:
            return run
        return run.then(later._replace(path=[value for value in later.path if value > run.value]))

    def _advance(self, objective: Objective, tol: float, theta: Floats, n_iter: int) -> Run:
        """The local optimizer in the form that `race` takes. A closure could not be pickled."""
        return _LOCAL[self.optimizer](objective, theta, tol, n_iter)

    def _evolve(self, objective: Objective, starts: Sequence[Floats], tol: float, seed: int) -> Run:
        rng = np.random.default_rng(seed)
        run = evolve(objective, list(starts[:1]), self.evolution, tol, rng, self.verbose)
        if self.optimizer == "ea":
            return run
        finish = _LOCAL[self.optimizer.removeprefix("ea+")]
        return run.then(finish(objective, run.theta, tol, self.max_iter))


def gain_tolerance(tol: float, total: float) -> float:
    """The gain per iteration below which a run has converged.

    Gains grow with the data, so an absolute `tol` would ask ever more digits of a larger sample.
    """
    return tol * max(total / _OBSERVATIONS_PER_TOLERANCE, 1.0)


def check_search_arguments(estimator: Any, optimizers: Sequence[str]) -> None:
    check_choice("optimizer", estimator.optimizer, optimizers)
    check_number("n_init", estimator.n_init, 1, integer=True, also=["auto"])
    check_number("tol", estimator.tol)
    check_number("max_iter", estimator.max_iter, 1, integer=True)
    check_number("population_size", estimator.population_size, 1, integer=True)
    check_number("n_generations", estimator.n_generations, 1, integer=True)
    check_number("crossover_probability", estimator.crossover_probability, 0, 1)
    check_number("mutation_probability", estimator.mutation_probability, 0, 1)
    check_number("local_steps", estimator.local_steps, 0, integer=True)
    check_flag("warm_start", estimator.warm_start)
    check_flag("verbose", estimator.verbose)
    check_n_jobs(estimator.n_jobs)


def record_run(estimator: Any, run: Run, remedy: str = "Raise max_iter or tol.") -> None:
    """Set the attributes that describe the run, and warn if it did not converge."""
    estimator.converged_ = bool(run.converged)
    estimator.n_iter_ = len(run.path)
    estimator.log_likelihood_path_ = np.array(run.path)
    if run.converged:
        return
    if getattr(estimator, "optimizer", None) == "ea":
        remedy = "Raise n_generations, or finish the search with optimizer='ea+em'."
    warn(
        f"{type(estimator).__name__} did not converge in {len(run.path)} iterations. {remedy}",
        ConvergenceWarning,
    )
