"""Graphical interaction models for discrete, continuous and mixed columns."""

from sklearn_seq.graphical import _base
from sklearn_seq.graphical._ci_test import IndependenceTest, ci_test
from sklearn_seq.graphical._gaussian import GaussianGraphicalModel
from sklearn_seq.graphical._log_linear import LogLinearModel
from sklearn_seq.graphical._mixed import MixedGraphicalModel
from sklearn_seq.graphical._selection import EdgeTest

_GraphicalModel = _base.GraphicalModel  # For `plotting`.

__all__ = [
    "EdgeTest",
    "GaussianGraphicalModel",
    "IndependenceTest",
    "LogLinearModel",
    "MixedGraphicalModel",
    "ci_test",
]
