"""The two budgets, of memory and of work, from which every limit of the library follows."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from decimal import Decimal
from typing import NamedTuple

from sklearn_seq._utils.checks import check_number


class Budgets(NamedTuple):
    """The bytes that one array or model may take, and the steps that one computation may."""

    memory: float
    work: float


class BudgetError(ValueError):
    """A computation was refused before it began, because it would exceed a budget."""


# The defaults do not depend on the machine, so that a fit gives the same result everywhere.
_DEFAULTS = Budgets(
    memory=float(os.environ.get("SKLEARN_SEQ_MEMORY", 2**33)),
    work=float(os.environ.get("SKLEARN_SEQ_WORK", 6e10)),
)
# A batch takes this part of the budget: 32 MiB by default, enough to hide the interpreter's cost.
_BATCHES_IN_MEMORY = 256
_budgets: ContextVar[Budgets] = ContextVar("budgets", default=_DEFAULTS)


@contextmanager
def config_context(*, memory: float | None = None, work: float | None = None) -> Iterator[None]:
    """Set the budgets of memory and of work within a ``with`` block.

    A computation that would exceed a budget is refused before it begins, or is replaced by an
    approximation with a warning. The budgets reach the workers that this library starts. Those of
    a scikit-learn search with `n_jobs` take the defaults, which the environment variables
    ``SKLEARN_SEQ_MEMORY`` and ``SKLEARN_SEQ_WORK`` set.

    Parameters
    ----------
    memory : float, optional
        The bytes that one model or one working array may take. The default is 8 GiB.
    work : float, optional
        The elementary steps that one computation may take. A core does about 1e9 in a second, and
        the default is 6e10.

    See Also
    --------
    sklearn.config_context : scikit-learn's own settings, which are separate.

    Examples
    --------
    >>> from sklearn_seq import MarkovChain, config_context
    >>> with config_context(memory=32e9, work=1e12):
    ...     model = MarkovChain().fit(["abab", "abba"])
    """
    given = {"memory": memory, "work": work}
    for name, value in given.items():
        if value != math.inf:
            check_number(name, value, 1, also=[None])
    changes = {name: float(value) for name, value in given.items() if value is not None}
    token = _budgets.set(budgets()._replace(**changes))
    try:
        yield
    finally:
        _budgets.reset(token)


def budgets() -> Budgets:
    return _budgets.get()


def check_memory(n_bytes: float, what: str, remedy: str) -> None:
    """Refuse `what`, a noun that opens a sentence, if it would take too many bytes."""
    if n_bytes > (budget := budgets().memory):
        raise BudgetError(
            f"{what} would take {_gigabytes(n_bytes)}, and the budget of memory is "
            f"{_gigabytes(budget)}. {remedy} To raise this limit, use "
            "sklearn_seq.config_context(memory=...), in bytes."
        )


def check_work(n_steps: float, what: str, remedy: str) -> None:
    """Refuse `what` if it would take too many steps, each of about a nanosecond."""
    if n_steps > (budget := budgets().work):
        raise BudgetError(
            f"{what} would take about {_as_decimal(n_steps):.1e} steps, and the budget of work is "
            f"{_as_decimal(budget):.1e}. {remedy} To raise this limit, use "
            "sklearn_seq.config_context(work=...)."
        )


def batch_size(bytes_per_item: float) -> int:
    """How many items to process at a time, so that temporary arrays stay far below the budget.

    Larger batches than those of the default budget are no faster, so only a lower one counts.
    """
    n_bytes = min(budgets().memory, _DEFAULTS.memory) / _BATCHES_IN_MEMORY
    return max(int(n_bytes / max(bytes_per_item, 1)), 1)


def check_sample_size(n_samples: int, width: float, bytes_per_cell: int = 12) -> None:
    """Refuse to draw more rows of `width` cells than the machine holds, as codes and as labels.

    The rows are what the user asked for, so they do not count against the budget.
    """
    needed = float(n_samples) * (max(width, 1) + 1) * bytes_per_cell
    if needed > (limit := _installed_memory()):
        raise ValueError(
            f"n_samples={n_samples:,} needs at least {_gigabytes(needed)}, and the memory is "
            f"{_gigabytes(limit)}. Draw fewer rows at a time, with another random_state each."
        )


def _installed_memory() -> float:
    """The bytes that this process can have at most, or inf where the system does not say."""
    if sys.platform == "win32":
        return math.inf
    import resource

    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return installed if limit == resource.RLIM_INFINITY else min(limit, installed)


def _gigabytes(n_bytes: float) -> str:
    return f"{_as_decimal(n_bytes) / 10**9:.3g} GB"


def _as_decimal(number: float) -> Decimal:
    """The size of a table can be an integer that no float holds."""
    return Decimal(number if isinstance(number, int) else float(number))
