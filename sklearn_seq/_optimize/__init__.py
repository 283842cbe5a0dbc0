"""Maximising a likelihood, whatever it describes.

`em` and `accelerated_em` run any `EMProblem`, and `race` runs several starts. An `Objective` is the
problem whose parameters are probability distributions. For it, `Maximizer` chooses among EM, hill
climbing and an evolutionary search.
"""

from sklearn_seq._optimize.em import EMProblem, Run, accelerated_em, em
from sklearn_seq._optimize.maximizer import (
    Maximizer,
    check_search_arguments,
    gain_tolerance,
    record_run,
)
from sklearn_seq._optimize.objective import MixingWeights, Objective
from sklearn_seq._optimize.restarts import FIRST_HEAT, n_starts, race

__all__ = [
    "FIRST_HEAT",
    "EMProblem",
    "Maximizer",
    "MixingWeights",
    "Objective",
    "Run",
    "accelerated_em",
    "check_search_arguments",
    "em",
    "gain_tolerance",
    "n_starts",
    "race",
    "record_run",
]
