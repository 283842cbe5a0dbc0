"""Tests of single edges, and the stepwise search that is made of them."""

from sklearn_seq.graphical._selection.edge_tests import (
    Criterion,
    Edge,
    EdgeTest,
    EdgeTester,
    p_value,
)
from sklearn_seq.graphical._selection.margin_tests import slice_table
from sklearn_seq.graphical._selection.screening import search_tester
from sklearn_seq.graphical._selection.slice_statistics import STATISTICS, simulate
from sklearn_seq.graphical._selection.stepwise import TIE, SearchRule, Step, stepwise

__all__ = [
    "STATISTICS",
    "TIE",
    "Criterion",
    "Edge",
    "EdgeTest",
    "EdgeTester",
    "SearchRule",
    "Step",
    "p_value",
    "search_tester",
    "simulate",
    "slice_table",
    "stepwise",
]
