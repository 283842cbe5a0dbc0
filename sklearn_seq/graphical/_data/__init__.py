"""The columns that a model uses, encoded, and the training cases that it keeps.

`MixedEncoder` turns a user's table into `MixedRows`: codes of the discrete variables, then values
of the continuous ones. `Cases` are such rows pooled and standardized, and all fits read only them.
"""

from sklearn_seq.graphical._data.aggregates import read_covariance, read_margins
from sklearn_seq.graphical._data.cases import MIN_VARIANCE, Cases, find_collinear
from sklearn_seq.graphical._data.cells import read_labels, read_zeros
from sklearn_seq.graphical._data.column_kinds import split_by_kind
from sklearn_seq.graphical._data.encoding import MixedEncoder, MixedRows

__all__ = [
    "MIN_VARIANCE",
    "Cases",
    "MixedEncoder",
    "MixedRows",
    "find_collinear",
    "read_covariance",
    "read_labels",
    "read_margins",
    "read_zeros",
    "split_by_kind",
]
