"""Maximising a likelihood: EM, hill climbing, evolutionary search and restarts."""

from sklearn_seq._optimize.optimizers import Objective, Run, accelerated_em
from sklearn_seq._optimize.search import Search, check_search_arguments, gain_tolerance, record_run

__all__ = [
    "Objective",
    "Run",
    "Search",
    "accelerated_em",
    "check_search_arguments",
    "gain_tolerance",
    "record_run",
]
