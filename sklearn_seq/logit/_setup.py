"""What the training rows decide about the form of a logit chain."""

from dataclasses import replace

import numpy as np

from sklearn_seq._sequences import SequenceRows
from sklearn_seq._utils.limits import BudgetError, budgets, check_memory, check_work
from sklearn_seq._utils.types import Array
from sklearn_seq.logit._terms import Terms
from sklearn_seq.logit._training import PooledRows

# A position has coefficients of its own if this many rows reach it, up to so many in all. Later
# positions follow the trend.
LEAST_ROWS, _MOST_POSITION_COEFFICIENTS = 10, 200_000


def adapt_terms(terms: Terms, data: PooledRows) -> Terms:
    """Cut the terms that the user asked for down to what the `data` can support."""
    rows = data.rows
    n_reached = int(np.sum(data.by_position[0] > LEAST_ROWS - 1e-6))
    n_positions = max(min(n_reached, _MOST_POSITION_COEFFICIENTS // terms.n_labels**2), 1)
    outcomes = terms.outcomes if terms.penalized else _seen_outcomes(rows, terms.outcomes)
    terms = replace(terms, n_positions=n_positions, outcomes=outcomes)
    _check_size(terms, len(rows.states))
    if terms.margins:
        # A level that no counted step has can have no effect, nor be the reference of the others.
        n_numbers = len(terms.centers)
        met = terms.levels_met(rows, terms.covariate_values(rows)[:, n_numbers:])
        unused = np.setdiff1d(np.arange(n_numbers, terms.first_column[-1]), met)
        terms = replace(terms, unused_columns=tuple(unused.tolist()))
    return marked_if_large(terms)


def _seen_outcomes(rows: SequenceRows, allowed: Array) -> Array:
    """Plain maximum likelihood gives 0 to a label that an equation cannot have met.

    If there are gaps, or an equation has no cells, it may have met any label that occurs at all.
    """
    # The last column of `seen` takes the gaps.
    seen = np.zeros((len(allowed), allowed.shape[1] + 1), dtype=bool)
    seen[np.minimum(rows.positions, len(allowed) - 1), np.maximum(rows.states, -1)] = True
    is_open = seen[:, -1].any() | ~seen.any(axis=1)
    seen = seen[:, :-1]
    seen[is_open] = (seen.any(axis=0) & allowed)[is_open]
    return np.where(seen.any(axis=1, keepdims=True), seen, allowed)


def _check_size(terms: Terms, n_cells: int) -> None:
    """Refuse what is too large before anything of that size is built."""
    sizes, n_outcomes = terms.sizes, terms.outcomes.sum(axis=1).astype(float)
    # Each equation has an intercept, and a feature for each label of the positions that it lags.
    n_earlier, position = np.append(0, np.cumsum(n_outcomes)), np.arange(len(n_outcomes))
    n_features = 1 + n_earlier[position] - n_earlier[np.maximum(position - terms.n_lags, 0)]
    if terms.homogeneous:
        n_features[-1] = 1 + n_outcomes[-1] * terms.n_lags
    n_runs = 2 * sizes.has_duration + 3 * sizes.has_exposure + 2 * (sizes.n_positions > 0)
    n_features += n_outcomes * n_runs + sizes.n_columns * n_outcomes**terms.by_state
    n_coefficients, n_keys = n_features * n_outcomes, float(len(n_outcomes)) * sizes.n_keys
    what = f"A logit chain on {terms.n_labels:,} labels"
    remedy = (
        "To limit its size, group rare labels, drop any identifier, lower the order or ask for "
        "fewer terms; or use MarkovChain, which stores only the transitions that occur."
    )
    # The optimiser and the expansion hold many numbers per coefficient, and a feature is an object.
    check_memory(2000 * n_coefficients.sum() + 4000 * n_features.sum() + 4 * n_keys, what, remedy)
    # Time that grows with the data is no reason to refuse, so only so many cells count.
    check_work(
        20 * n_coefficients.max() * min(n_cells, 60_000),
        f"{what} with {n_coefficients.max():,.0f} coefficients in one equation",
        remedy,
    )


def marked_if_large(terms: Terms) -> Terms:
    """Set `is_large` if the information cannot be factored in each round, or refuse a plain fit."""
    operations, entries = terms.factoring_cost()
    # A fit factors it some 15 times, at 10 operations a step, and holds up to 16 copies on the way.
    is_large = 1.5 * operations > budgets().work or 16 * 8 * entries > budgets().memory
    if is_large and not terms.penalized:
        raise BudgetError(
            f"A logit chain on {terms.n_labels:,} labels has too many coefficients for "
            f"penalty=None: it would take {1.5 * operations:.1e} steps and {128 * entries:.1e} "
            f"bytes, and the budgets are {budgets().work:.1e} and {budgets().memory:.1e}. Use "
            "penalty='auto', lower the order or ask for fewer terms. To raise the budgets, use "
            "sklearn_seq.config_context(work=..., memory=...)."
        )
    return terms if is_large == terms.is_large else replace(terms, is_large=bool(is_large))
