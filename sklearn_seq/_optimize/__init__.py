"""Maximising a likelihood over probability distributions, whatever they describe.

An `Objective` gives values and gradients. `Search` chooses among EM, hill climbing and an
evolutionary search, and races the starts; `race_em` does that for any other EM.
"""

from sklearn_seq._optimize.local import accelerated_em
from sklearn_seq._optimize.objective import Objective, Run
from sklearn_seq._optimize.restarts import n_starts, race, race_em
from sklearn_seq._optimize.search import Search, check_search_arguments, gain_tolerance, record_run

__all__ = [
    "Objective",
    "Run",
    "Search",
    "accelerated_em",
    "check_search_arguments",
    "gain_tolerance",
    "n_starts",
    "race",
    "race_em",
    "record_run",
]
