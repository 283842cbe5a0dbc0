"""A model from the rates that a user gives."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from sklearn_seq._data.given import check_distributions, number_array
from sklearn_seq._regression import CovariateDesign
from sklearn_seq._utils.checks import list_some
from sklearn_seq._utils.types import Floats
from sklearn_seq.continuous._model import MultiStateModel, StateDiagram


def given_model(
    labels: list[Any],
    intensity_matrix: Any,
    initial: Any,
    effects: Mapping[Hashable, Any],
    misclassification: Any,
    exact_start: bool,
) -> MultiStateModel:
    """The model that the arguments of `from_parameters` describe, as yet without exact states."""
    rates = _off_diagonal_rates(intensity_matrix, labels)
    recorded = identity = np.eye(len(labels))
    if misclassification is not None:
        recorded = check_distributions("misclassification", misclassification, labels, labels)
    if not np.diag(recorded).all():
        raise ValueError("misclassification must give each state some chance of a right record.")
    is_move, is_confusion = rates > 0, recorded > identity
    unit = 1 / rates.max()  # In this unit of time, no rate comes near the highest that is allowed.
    ratios = [_square(f"effects[{name!r}]", matrix, labels) for name, matrix in effects.items()]
    coef = [np.log(rates[is_move] * unit), *(matrix[is_move] for matrix in ratios)]
    # The covariates are taken as they are, with a center of 0 and a scale of 1.
    n, terms = len(effects), ("intercept", *effects)
    design = CovariateDesign(tuple(effects), np.zeros(n), np.ones(n), (), np.arange(n + 1), terms)
    moves, confusions = np.argwhere(is_move), np.argwhere(is_confusion)
    exact, breaks = np.empty(0, dtype=np.int64), np.empty(0)
    diagram = StateDiagram(len(labels), moves, confusions, exact, exact_start, breaks, design, unit)
    if initial is None:
        initial = diagram.is_left / diagram.is_left.sum()
    odds = (recorded / np.diag(recorded)[:, None])[is_confusion]
    theta = np.concatenate([*coef, np.log(odds)])
    theta = np.pad(theta, (0, diagram.n_parameters - len(theta)))  # `initial` stands for the rest.
    return MultiStateModel(diagram, theta, check_distributions("initial", initial, labels))


def _off_diagonal_rates(value: Any, labels: list[Any]) -> Floats:
    matrix = _square("intensity_matrix", value, labels)
    diagonal = np.diag(matrix)
    rates = matrix - np.diag(diagonal)
    if rates.min() < 0 or not rates.any():
        raise ValueError(
            "intensity_matrix must have no negative rate off its diagonal, and some positive one."
        )
    bad = np.flatnonzero(~np.isclose(-diagonal, rates.sum(axis=1), rtol=1e-3, atol=0))
    if diagonal.any() and len(bad):
        raise ValueError(
            f"Row {labels[bad[0]]!r} of intensity_matrix sums to {matrix[bad[0]].sum():.6g}. Rates "
            "are no probabilities: each row must sum to 0, or the whole diagonal be 0."
        )
    return rates


def _square(name: str, value: Any, labels: list[Any]) -> Floats:
    """Check a matrix by state. A frame that has the labels is read by them."""
    if isinstance(value, pd.DataFrame) and set(value.index) == set(value.columns) == set(labels):
        value = value.loc[labels, labels]
    matrix = number_array(name, value)
    if matrix.shape != (len(labels),) * 2 or not np.isfinite(matrix).all():
        raise ValueError(
            f"{name} must hold finite numbers, in a row and a column for each of the labels "
            f"{list_some(labels)}; got the shape {matrix.shape}."
        )
    return matrix
