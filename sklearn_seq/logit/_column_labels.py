"""Tables whose columns have labels of their own, within the one alphabet of a sequence model."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from pandas.api.types import is_list_like

from sklearn_seq._data.labels import UNKNOWN, declared_per_column
from sklearn_seq._sequences import SequenceEncoder, SequenceRows
from sklearn_seq._utils.types import Array, Floats


def learn_column_labels(
    encoder: SequenceEncoder, X: Any, categories: Any, rows: SequenceRows, weights: Floats
) -> Array:
    """Mark the labels that each column shows or declares, in shape (n_columns, n_labels).

    A single row says that all columns share all labels.
    """
    size, code_of = len(encoder.alphabet), encoder.alphabet.code_of
    is_auto = isinstance(categories, str) and categories == "auto"
    is_by_column = isinstance(categories, Mapping) or all(map(is_list_like, categories))
    if encoder.form not in ("table", "matrix") or not (is_auto or is_by_column):
        return np.ones((1, size), dtype=bool)
    states = rows.states.reshape(len(rows), -1)[weights > 0]
    allowed = np.zeros((states.shape[1], size + 1), dtype=bool)  # The last column takes the gaps.
    allowed[np.arange(states.shape[1]), np.maximum(states, -1)] = True
    if encoder.form == "table":
        data = encoder.read(X)[0]
        listed = declared_per_column(categories, data.table.names)
        declared = [
            listed[j] or list(getattr(data.table.columns[j], "categories", []))
            for j in data.state_columns
        ]
    else:
        declared = [labels or [] for labels in declared_per_column(categories, range(len(allowed)))]
    for column, labels in zip(allowed, declared, strict=True):
        column[[code_of[label] for label in labels if label in code_of]] = True
    allowed = allowed[:, :-1]
    allowed |= ~allowed.any(axis=1, keepdims=True)  # An empty column may have any label.
    allowed[:, list(encoder.absorbing)] = True
    return allowed


def mark_unknown_labels(
    encoder: SequenceEncoder, allowed: Array, rows: SequenceRows, handle_unknown: str
) -> SequenceRows:
    """Treat a label as unknown where it stands in a column that does not have it."""
    if allowed.all():
        return rows
    columns = np.minimum(rows.positions, len(allowed) - 1)
    is_unknown = (rows.states >= 0) & ~allowed[columns, np.maximum(rows.states, 0)]
    if handle_unknown == "error" and is_unknown.any():
        cell = is_unknown.argmax()
        name = encoder.steps[columns[cell]] if encoder.form == "table" else int(columns[cell])
        raise ValueError(
            f"Column {name!r} has the label {encoder.alphabet.labels[rows.states[cell]]!r}, "
            "not seen there in fit. Use categories='shared', or handle_unknown='smooth'."
        )
    return replace(rows, states=np.where(is_unknown, UNKNOWN, rows.states))
