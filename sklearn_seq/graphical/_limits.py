"""The options of a fit, and the checks that a model is small enough to be fitted.

Tables of the model itself are limited by the argument `max_cells`. Everything else follows from the
library's budgets of memory and work.
"""

from collections.abc import Hashable, Sequence
from decimal import Decimal
from typing import NamedTuple

from sklearn_seq._utils.checks import list_some
from sklearn_seq._utils.limits import BudgetError, batch_size, budgets
from sklearn_seq.graphical._sets import VariableSet, members, n_cells

MAX_CELLS = 2**24
STEPS_PER_CELL = 25
"""The steps of work that propagation spends on each cell that it visits."""
ENOUGH_ROWS = 10
"""The rows that a cell or a coefficient needs before what they show is more than chance."""


class SolverOptions(NamedTuple):
    """The arguments of an estimator that say how each model is fitted."""

    optimizer: str = "auto"
    max_cells: int = MAX_CELLS
    max_iter: int = 1000
    tol: float = 1e-10


class Outcome(NamedTuple):
    """How an iteration ended. The defaults describe a closed form."""

    n_iter: int = 1
    converged: bool = True


class OutOfReachError(ValueError):
    """The model is too large for `max_cells` or for the data."""


OUT_OF_REACH = (OutOfReachError, BudgetError)
"""The errors after which a search passes over a model, and goes on with the others."""


def show_count(count: int) -> str:
    return f"{count:,}" if count < 10**12 else f"{Decimal(count):.2e}"


def check_cells(what: str, cells: int, limit: int, remedy: str) -> None:
    if cells > limit:
        raise OutOfReachError(
            f"{what} would have {show_count(cells)} cells, above the limit of "
            f"{show_count(limit)}. {remedy}"
        )


def check_cliques(
    cliques: Sequence[VariableSet],
    sizes: Sequence[int],
    names: Sequence[Hashable],
    options: SolverOptions,
) -> None:
    """Refuse a junction tree that is too large."""
    cells = [n_cells(clique, sizes) for clique in cliques]
    if sum(cells) <= options.max_cells:
        return
    largest = members(cliques[cells.index(max(cells))])
    is_full = options.optimizer == "ips"
    check_cells(
        "The full table" if is_full else "The junction tree of this model",
        sum(cells),
        options.max_cells,
        f"Its largest clique joins {len(largest)} columns: {list_some(names[v] for v in largest)}. "
        + ("Use optimizer='auto', give" if is_full else "Give")
        + " a sparser formula, name fewer columns in marginal, search forward from independence "
        "(formula=None), or raise max_cells.",
    )


def most_parameters(share: float) -> float:
    """Find the size n of the largest information matrix that this share of the budget allows.

    Decomposing it takes about n³ steps. That estimate is rough, so n is rounded to one digit.
    """
    return float(f"{(share * budgets().work) ** (1 / 3):.0e}")


def check_information_size(n_parameters: int, share: float = 1.0) -> None:
    if n_parameters > most_parameters(share):
        raise BudgetError(
            f"The model has {show_count(n_parameters)} parameters, and the budget of work allows "
            f"the information of at most {most_parameters(share):,.0f}. Fit fewer columns or "
            "terms, or use inference.bootstrap. To raise the budget, use "
            "sklearn_seq.config_context(work=...)."
        )


def batches(n_items: int, bytes_per_item: float) -> list[slice]:
    """Cut items into runs whose temporary arrays stay small."""
    size = batch_size(bytes_per_item)
    return [slice(start, start + size) for start in range(0, n_items, size)]
