"""Many seeded runs of one task, whose failures and warnings are counted."""

from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from sklearn_seq._utils.parallel import run_tasks
from sklearn_seq._utils.progress import progress
from sklearn_seq._utils.warn import Held, gist, held_warnings, warn
from sklearn_seq.exceptions import EstimationWarning


def repeat(
    task: Callable[[np.random.Generator], Any],
    n: int,
    unit: str,
    rng: np.random.Generator,
    n_jobs: int | None,
    verbose: bool,
) -> list[Any]:
    """Run `task` n times, and return the results of the runs that succeed.

    Failures and warnings are reported once, with a count. Messages call a run a `unit`.
    """
    seeds = progress(rng.integers(2**63, size=n).tolist(), verbose, f"{unit.capitalize()}s", unit)
    outcomes = run_tasks((partial(_attempt, task, seed) for seed in seeds), n_jobs, prefer=None)
    errors = [result for result, _ in outcomes if isinstance(result, Exception)]
    if errors and n - len(errors) < 2:
        raise ValueError(f"{len(errors)} of {n} {unit}s failed: {errors[0]!r}") from errors[0]
    if errors:
        warn(
            f"{len(errors)} of {n} {unit}s failed, which may distort the result; see n_failed, and "
            f"consider a simpler model. The first failure: {errors[0]!r}",
            EstimationWarning,
        )
    # Warnings that differ only in their numbers are of one kind. The first stands for all.
    runs = [{(gist(text), category): text for text, category in held} for _, held in outcomes]
    for (summary, category), count in Counter(kind for run in runs for kind in run).items():
        text = next(run[summary, category] for run in runs if (summary, category) in run)
        warn(f"In {count} of {n} {unit}s: {text}", category)
    return [result for result, _ in outcomes if not isinstance(result, Exception)]


def _attempt(task: Callable[[np.random.Generator], Any], seed: int) -> tuple[Any, Held]:
    """The task's result, or else its error, and its warnings."""
    with held_warnings() as held:
        try:
            return task(np.random.default_rng(seed)), held
        except (ArithmeticError, LookupError, ValueError) as error:
            return error, held
