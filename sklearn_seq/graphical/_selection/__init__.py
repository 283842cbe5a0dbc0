"""Tests of single edges, and the stepwise search that is made of them.

An `EdgeTester` compares a model with its neighbour: in the margin of one clique where that is
exact, and otherwise by two fits. `stepwise` takes the steps that an `EdgeCriterion` favours.
`margin_search` finds them among decomposable models, and `search` among all, helped by `screening`.
`slice_statistics` serves `ci_test`.
"""

from sklearn_seq.graphical._selection.design_effects import warn_if_cells_have_few_rows
from sklearn_seq.graphical._selection.edge_tests import EdgeTest, EdgeTester
from sklearn_seq.graphical._selection.margin_tests import slice_table
from sklearn_seq.graphical._selection.search import TIE, EdgeCriterion, EdgeStep, SearchRule
from sklearn_seq.graphical._selection.slice_statistics import STATISTICS, p_value, simulate
from sklearn_seq.graphical._selection.stepwise import stepwise

__all__ = [
    "STATISTICS",
    "TIE",
    "EdgeCriterion",
    "EdgeStep",
    "EdgeTest",
    "EdgeTester",
    "SearchRule",
    "p_value",
    "simulate",
    "slice_table",
    "stepwise",
    "warn_if_cells_have_few_rows",
]
