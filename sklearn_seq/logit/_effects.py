"""Average marginal effects of the covariates, with their derivatives by the parameters."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sklearn_seq._regression import add_gradient
from sklearn_seq._sequences import Lattice, SequenceRows
from sklearn_seq._utils.types import Floats
from sklearn_seq.logit._contexts import find_contexts
from sklearn_seq.logit._model import LogitModel
from sklearn_seq.logit._terms import Terms

# The step of a central difference, in standard deviations. Its error is about 1e-11.
_STEP = 1e-5


class Effects(NamedTuple):
    """For each of the covariates' `columns`, an estimate per event and its derivatives by θ."""

    columns: list[int]
    estimates: Floats
    slopes: Floats


def read_events(events: Any, labels: list[Any], model: LogitModel) -> tuple[list[Any], Floats]:
    """The names of the user's events, or else the labels, and when each of them happens.

    The array has a 1 at [event, current label, next label] if that move is the event. The last
    current label stands for none, as at the start.
    """
    if events is None:
        same = np.eye(len(labels))[:, None]
        return labels, np.broadcast_to(same, (len(labels), len(labels) + 1, len(labels)))
    if not (isinstance(events, Mapping) and events and all(map(callable, events.values()))):
        raise ValueError(
            "events must be a dict of functions of the current and the next label, such as "
            f"{{'worse': lambda now, then: then > now}}; got {events!r}."
        )
    if not (model.terms.sizes.memory and _n_skipped(model)):
        raise ValueError(
            "events need a current label at each counted step: fit with 'lags' and an order "
            "of at least 1."
        )
    holds = [
        [[bool(event(now, then)) for then in labels] for now in labels] for event in events.values()
    ]
    return list(events), np.pad(np.array(holds, dtype=float), [(0, 0), (0, 1), (0, 0)])


def average_effects(
    model: LogitModel, rows: SequenceRows, weights: Floats, events: Floats, binary: dict[int, float]
) -> Effects:
    """Average over the counted steps, each with its past as it was, or as the gaps may have been.

    A number gets a derivative, and a category a difference from its first level. So do the numbers
    in `binary`, from the value that they have there to 1 more.
    """
    terms, total = model.terms, 0.0
    first_column, n_numbers = terms.first_column, len(terms.centers)
    # For each column and event, the estimate and then its derivatives.
    sums = np.zeros((first_column[-1], len(events), 1 + len(model.theta)))
    for index, batch in model.batches(rows):
        lattice, part = batch.lattice, batch.lattice.rows
        first = np.maximum(part.entries() + model.n_given, terms.first_counted)
        is_counted = (part.positions >= first[part.row_of_cell])[lattice.step_of_edge]
        is_at_risk = batch.choices.context > 0
        shares = batch.forward(model.coef)[1].flows(weights[index]) * is_counted * is_at_risk
        total += shares.sum()
        observed = terms.covariate_values(part)
        for j in range(len(first_column) - 1):
            changed = observed.copy()
            for column, value, factor in _settings(terms, j, observed[:, j], binary):
                changed[:, j] = value
                sums[column] += factor * _expected(model, lattice, changed, shares, events)
    if not total:
        raise ValueError(
            f"No row of X has a step after its first {_n_skipped(model)}, so there is nothing to "
            "average over. Pass longer sequences."
        )
    columns = list(range(n_numbers))
    for j in range(n_numbers, len(first_column) - 1):
        levels = terms.columns(j)
        sums[levels[1:]] -= sums[levels[:1]]
        columns += levels[1:]
    return Effects(columns, sums[columns, :, 0] / total, sums[columns, :, 1:] / total)


def binary_numbers(rows: SequenceRows) -> dict[int, float]:
    """The numeric covariates with just two values, such as 0 and 1, and the lower one of each."""
    found = {}
    for j, column in enumerate(rows.numbers.T):
        values = np.unique(column[~np.isnan(column)])
        if len(values) == 2 and values[1] - values[0] == 1:
            found[j] = float(values[0])
    return found


def _n_skipped(model: LogitModel) -> int:
    """The number of first steps of a row that no average includes."""
    return max(model.n_given, model.terms.first_counted)


def _settings(
    terms: Terms, j: int, observed: Floats, binary: dict[int, float]
) -> list[tuple[int, Floats | float, float]]:
    """The values to give covariate `j`, each with the column that it adds to and its factor."""
    if j >= len(terms.centers):
        return [(level, level - terms.first_column[j], 1.0) for level in terms.columns(j)]
    if j in binary:
        low = (binary[j] - terms.centers[j]) / terms.scales[j]
        return [(j, low + 1 / terms.scales[j], 1.0), (j, low, -1.0)]
    return [(j, observed + step, 1 / (2 * step * terms.scales[j])) for step in (_STEP, -_STEP)]


def _expected(
    model: LogitModel, lattice: Lattice, covariates: Floats, shares: Floats, events: Floats
) -> Floats:
    """Per event, its expected count under these `covariates`, and then the derivatives of that.

    `shares` has the weight of each edge in the average. The derivative of Σ p is that of
    Σ counts · log p with the counts held at p.
    """
    terms, size = model.terms, model.terms.n_labels
    contexts, (context, _, state) = find_contexts(terms.feature_map, lattice, covariates)
    proba = contexts.proba(model.coef)
    # The shares by context and current state, of which -1 comes last, and each outcome's label.
    at_risk = sparse.csr_array((shares, (context, state % (size + 1))), (len(proba), size + 1))
    labels = np.argsort(~terms.outcomes, axis=1, kind="stable")[contexts.equation, : proba.shape[1]]
    result = []
    for event in events:
        counts = np.take_along_axis(at_risk @ event, labels, axis=1) * proba
        gradient = np.zeros(terms.coef_shape)
        add_gradient(contexts.design, model.coef, proba, counts, gradient)
        result.append(np.append(counts.sum(), gradient.ravel() @ terms.expansion))
    return np.array(result)
