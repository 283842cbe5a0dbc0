"""Running tasks on joblib's workers, as if they ran in the caller's own thread."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from sklearn.utils.parallel import Parallel, delayed

from sklearn_seq._utils.limits import Budgets, budgets, config_context
from sklearn_seq._utils.warn import Held, held_warnings, warn_again

_Result = TypeVar("_Result")


def run_tasks(
    tasks: Iterable[Callable[[], _Result]], n_jobs: int | None, prefer: str | None = "threads"
) -> list[_Result]:
    """Call each task with the caller's budgets, and issue their warnings here, in order.

    The user may have chosen a backend that pickles plainly, so a task must be a function of a
    module, a method, or a `functools.partial` of one, and never a closure.
    """
    jobs = (delayed(run_with_budgets)(task, budgets()) for task in tasks)
    outcomes = Parallel(n_jobs=n_jobs, prefer=prefer)(jobs)
    for _, held in outcomes:
        warn_again(held)
    return [result for result, _ in outcomes]


def run_with_budgets(task: Callable[[], Any], given: Budgets) -> tuple[Any, Held]:
    """The result of `task` and its warnings, for a thread or process that works for another."""
    with config_context(memory=given.memory, work=given.work), held_warnings() as held:
        return task(), held
