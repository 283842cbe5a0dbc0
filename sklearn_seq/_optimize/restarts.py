"""Restarts, of which those that are losing are dropped early."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

from sklearn_seq._optimize.em import Run
from sklearn_seq._utils.parallel import run_tasks
from sklearn_seq._utils.progress import progress

_State = TypeVar("_State")
# With n_init="auto", one evaluation of all starts together takes about this many steps at most.
_FEWEST_STARTS, _START_BUDGET = 4, 2e7
# A run stays in the race if repeating its recent gain so many times would make it the best. That is
# generous, as EM can speed up again, and still saves a fifth of the time of a hidden model's fit.
_PATIENCE = 20
FIRST_HEAT = 10
"""The iterations after which the starts of a race are first compared.

A *heat* is one stage of the race. Running every start to its end takes nearly twice as long.
"""


def n_starts(n_init: int | str, most: int, cost: float) -> int:
    """The number of starts. For "auto" it is `most`, or fewer if evaluations `cost` much."""
    if not isinstance(n_init, str):
        return int(n_init)
    return min(most, max(int(_START_BUDGET / (cost + 1)), _FEWEST_STARTS))


def race(
    starts: Sequence[_State],
    advance: Callable[[_State, int], Run],
    tol: float,
    max_iter: int,
    n_jobs: int | None,
    verbose: bool,
) -> Run:
    """Run all starts briefly, then the better half for twice as long, and so on.

    `advance(state, n)` takes at most n iterations from a state, and must be picklable. Runs that
    have converged cost nothing more and stay in, and those that are too slow to reach the best drop
    out. Among equals the earliest wins.
    """
    runs = [Run(start, -math.inf, [], False) for start in starts]
    active = list(range(len(runs)))
    heat = FIRST_HEAT
    best = -math.inf

    def is_unfinished(i: int) -> bool:
        return not runs[i].converged and len(runs[i].path) < max_iter

    while active:
        if len(active) == 1 and runs[active[0]].value == best:  # It is alone and ahead.
            heat = max_iter
        tasks = [
            partial(advance, runs[i].theta, min(heat, max_iter - len(runs[i].path))) for i in active
        ]
        for i, later in zip(active, run_all(tasks, n_jobs, verbose), strict=True):
            value = -math.inf if math.isnan(later.value) else later.value
            runs[i] = runs[i].then(later._replace(value=value))
        best = max(run.value for run in runs)
        unfinished = sorted(filter(is_unfinished, active), key=lambda i: -runs[i].value)
        active = [i for i in unfinished[: (len(active) + 1) // 2] if _may_reach(runs[i], best)]
        if not active and best > -math.inf:  # If the leader failed, a dropped run is best again.
            winner = _winner(runs, tol)
            active = [winner] if is_unfinished(winner) else []
        heat *= 2
    return runs[_winner(runs, tol)]


def _winner(runs: list[Run], tol: float) -> int:
    """Return the first run that is about as good as the best, and prefer one that has converged."""
    best = max(run.value for run in runs)
    close = [i for i, run in enumerate(runs) if run.value >= best - 10 * tol]
    return max(close, key=lambda i: runs[i].converged)


def run_all(tasks: Sequence[Callable[[], Run]], n_jobs: int | None, verbose: bool) -> list[Run]:
    if len(tasks) == 1:
        return [tasks[0]()]
    return run_tasks(progress(tasks, verbose, "Fitting", "start"), n_jobs)


def _may_reach(run: Run, best: float) -> bool:
    """Whether the run would reach `best` by repeating the gain of the last third of its path."""
    recent = run.path[-2 - len(run.path) // 3 :]
    return len(recent) < 2 or run.value + _PATIENCE * abs(recent[-1] - recent[0]) >= best
