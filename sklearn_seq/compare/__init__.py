"""Comparing all families on one's own sequences: the search, its report and the command line."""

from sklearn_seq.compare._comparison import Comparison, compare_models

__all__ = ["Comparison", "compare_models"]
