"""What the data suggest about how they were collected, for a caller that has not been told."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

from sklearn_seq._data.frames import as_list
from sklearn_seq._data.sequences import as_sequences, find_channels
from sklearn_seq._sequences.absorbing import never_left
from sklearn_seq._sequences.clocks import steady_step
from sklearn_seq._sequences.encoding import SequenceEncoder
from sklearn_seq._utils.checks import check_weights
from sklearn_seq._utils.warn import held_warnings


class Design(NamedTuple):
    """Values for the arguments of these names."""

    absorbing: list[Any]
    late_entry: bool
    clocks: list[Hashable]


def suggest_design(
    X: Any, covariates: Any = None, sample_weight: Any = None, absorbing: Any = None
) -> Design:
    """The labels that are never left, whether entry looks late, and the rising `covariates`.

    Entry looks late if some rows are first seen after the first step and none of them is absorbed
    by then. It is judged for the labels in `absorbing`, if those are given.
    """
    data = as_sequences(X)
    weights = check_weights(sample_weight, len(data))
    columns = find_channels(data, covariates, "covariates")
    with held_warnings():  # The fit that follows gives them.
        encoder, rows = SequenceEncoder.learn(
            data, weights, columns, as_numbers_in=columns, absorbing=as_list(absorbing)
        )
    labels = encoder.alphabet.labels
    if absorbing is None:
        rows = replace(rows, absorbing=tuple(never_left(rows, weights, len(labels))))
    late_entry = bool(rows.absorbing) and rows.follow_up().looks_late(weights)
    clocks = [data.table.names[j] for j in columns if steady_step(data, j)]
    return Design([labels[code] for code in rows.absorbing], late_entry, clocks)
