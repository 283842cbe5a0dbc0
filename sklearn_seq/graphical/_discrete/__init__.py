"""Distributions of discrete variables.

A fitted one is a `Network` of conditional tables, which scores, samples and answers queries. Models
without a closed form are fitted by a `ScalingTree` or a `NewtonTable`. `coefficients` reads a
network as log-linear terms, `information` finds which of those the data determine, and `support`
accounts for structural zeros.
"""

from sklearn_seq.graphical._discrete.coefficients import COEFFICIENT_SHARE, tabulate_coefficients
from sklearn_seq.graphical._discrete.information import count_estimable
from sklearn_seq.graphical._discrete.network import Network
from sklearn_seq.graphical._discrete.newton import NewtonTable, suits_newton
from sklearn_seq.graphical._discrete.scaling import ScalingTree
from sklearn_seq.graphical._discrete.support import (
    count_parameters,
    quasi_independence,
    residual_df,
)
from sklearn_seq.graphical._discrete.tables import Projection, agreement, cell_codes, log, ratio

__all__ = [
    "COEFFICIENT_SHARE",
    "Network",
    "NewtonTable",
    "Projection",
    "ScalingTree",
    "agreement",
    "cell_codes",
    "count_estimable",
    "count_parameters",
    "log",
    "quasi_independence",
    "ratio",
    "residual_df",
    "suits_newton",
    "tabulate_coefficients",
]
