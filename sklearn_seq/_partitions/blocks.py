"""A value for each block of rows, and sums over them: in turn, on threads, or on Dask."""

import operator
import pickle
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, NamedTuple

from joblib import effective_n_jobs

from sklearn_seq._utils.blas import one_blas_thread
from sklearn_seq._utils.limits import Budgets, budgets
from sklearn_seq._utils.parallel import run_with_budgets
from sklearn_seq._utils.warn import Held, gist, warn

Task = Callable[..., Any]


def add(left: Any, right: Any) -> Any:
    """Add numbers or arrays, join lists, and add tuples of these item by item."""
    return tuple(map(add, left, right)) if isinstance(left, tuple) else left + right


class Blocks(ABC):
    """One value for each block of rows, in the order of the rows.

    There is at least one value, and none ever changes. Each method calls `task(value, *arguments)`
    wherever the value lies, which may be on another machine, so a task must be picklable.
    """

    @abstractmethod
    def map(self, task: Task, *arguments: Any) -> "Blocks":
        """Return the results as new blocks, which stay where they were computed."""

    @abstractmethod
    def reduce(self, combine: Task, task: Task, *arguments: Any) -> Any:
        """Combine the results from left to right. `combine(left, right)` must be associative."""

    def sum(self, task: Task, *arguments: Any) -> Any:
        """Add up the results, which may be numbers, arrays, lists or tuples of these."""
        return self.reduce(add, task, *arguments)


class _Recomputed(NamedTuple):
    """A value that is too large to keep, and is computed anew whenever a task needs it."""

    source: Any
    task: Task
    arguments: tuple[Any, ...]


def _call(value: Any, task: Task, arguments: tuple[Any, ...]) -> Any:
    if isinstance(value, _Recomputed):
        value = _call(*value)
    return task(value, *arguments)


class LocalBlocks(Blocks):
    """Blocks in this process. Sums are taken in order, so not a digit depends on `n_jobs`."""

    def __init__(self, values: Sequence[Any], n_jobs: int | None = None) -> None:
        self._values = values
        self._n_jobs = n_jobs

    def map(self, task: Task, *arguments: Any) -> Blocks:
        """The results are kept if, judged by the first, they fit in half the budget of memory."""
        first = _call(self._values[0], task, arguments)
        rest = self._values[1:]
        if not rest or count_bytes(first) * len(self._values) > budgets().memory / 2:
            others = [_Recomputed(value, task, arguments) for value in rest]
        else:
            others = list(self._run(rest, task, arguments))
        return LocalBlocks([first, *others], self._n_jobs)

    def reduce(self, combine: Task, task: Task, *arguments: Any) -> Any:
        if len(self._values) == 1:
            return task(self._values[0], *arguments)
        return reduce(combine, self._run(self._values, task, arguments))

    def _run(self, values: Sequence[Any], task: Task, arguments: tuple[Any, ...]) -> Iterable[Any]:
        """Yield the results in order, from plain threads: joblib's backends may copy the blocks."""
        tasks = [partial(_call, value, task, arguments) for value in values]
        run = partial(run_with_budgets, given=budgets())
        n_threads = effective_n_jobs(self._n_jobs)
        warnings: Held = []
        with one_blas_thread(), ThreadPoolExecutor(n_threads) as pool:
            for result, held in (pool.map if n_threads > 1 else map)(run, tasks):
                warnings += held
                yield result
        _warn_once(warnings)


@dataclass(frozen=True)
class Partition:
    """The values of the blocks in one of Dask's partitions, and the warnings that they drew."""

    values: list[Any]
    warnings: Held

    def __sizeof__(self) -> int:
        """By this size, Dask decides what to spill to disk and what not to move."""
        return count_bytes(self.values)


class DaskBlocks(Blocks):
    """Blocks on the workers of the current Dask scheduler, as a delayed `Partition` each.

    The scheduler remembers how a partition was made, so it makes again what a lost worker held.
    """

    def __init__(self, partitions: Sequence[Any]) -> None:
        import dask

        self.partitions = dask.persist(*partitions)

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """A model may keep blocks, but they cannot go with it: pickled, they become None."""
        return type(None), ()

    def map(self, task: Task, *arguments: Any) -> Blocks:
        return DaskBlocks(self._delayed(task, arguments, None))

    def reduce(self, combine: Task, task: Task, *arguments: Any) -> Any:
        results = compute_partitions(self._delayed(task, arguments, combine))
        _warn_once([warning for result in results for warning in result.warnings])
        return reduce(combine, [value for result in results for value in result.values])

    def _delayed(self, task: Task, arguments: tuple[Any, ...], combine: Task | None) -> list[Any]:
        import dask

        # As a node of its own, the job with its parameters travels to each worker only once.
        job = dask.delayed(partial(_run_on, task, arguments, combine, budgets()), traverse=False)
        return [dask.delayed(operator.call)(job, partition) for partition in self.partitions]


def _run_on(
    task: Task, arguments: Any, combine: Task | None, limits: Budgets, partition: Partition
) -> Partition:
    """Run the task on each block of a partition. With `combine`, its results become one value."""

    def run() -> list[Any]:
        results = (task(value, *arguments) for value in partition.values)
        return [reduce(combine, results)] if combine and partition.values else list(results)

    values, held = run_with_budgets(run, limits)
    return Partition(values, partition.warnings + held)


def compute_partitions(delayed: Sequence[Any]) -> Sequence[Any]:
    """Compute a task for each partition. An error says in which partition it arose.

    Dask does not tell that, least of all if reading fails, so it is found by bisection.
    """
    import dask

    try:
        return dask.compute(*delayed)
    except Exception:
        start, stop = 0, len(delayed)
        while start < stop:
            middle = (start + stop + 1) // 2
            try:
                dask.compute(*delayed[start:middle])
                start = middle
            except Exception as error:
                if middle == start + 1:
                    raise in_partition(error, start) from None
                stop = middle
        raise


def in_partition(error: Exception, number: int) -> Exception:
    """Return the same error, with the number of the partition at the head of its message."""
    where = f"In partition {number} of X (counting from 0)"
    if len(error.args) == 1 and isinstance(error.args[0], str):
        error.args = (f"{where}: {error.args[0]}",)
    else:
        error.add_note(f"{where}.")
    return error


def count_bytes(value: Any) -> int:
    """Estimate the memory that `value` takes. Its arrays are measured without being copied."""
    buffers: list[pickle.PickleBuffer] = []
    rest = pickle.dumps(value, protocol=5, buffer_callback=buffers.append)
    return len(rest) + sum(buffer.raw().nbytes for buffer in buffers)


def _warn_once(warnings: Held) -> None:
    """Issue the first warning of each kind. Those of other blocks differ only in their counts."""
    first_of_kind = {gist(message): (message, category) for message, category in warnings[::-1]}
    for message, category in first_of_kind.values():
        warn(message, category)
