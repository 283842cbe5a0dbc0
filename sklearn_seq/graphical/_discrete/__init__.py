"""Distributions of discrete variables: tables, networks, scaling and inference."""

from sklearn_seq.graphical._discrete.effects import coefficients, count_estimable
from sklearn_seq.graphical._discrete.margins import read_margins
from sklearn_seq.graphical._discrete.network import Inference, Network
from sklearn_seq.graphical._discrete.query import MAX_TABLE_CELLS, cell_codes, log_table
from sklearn_seq.graphical._discrete.scaling import Outcome, ScalingTree
from sklearn_seq.graphical._discrete.smoothing import (
    choose_margin_mass,
    independent_margins,
    smooth_conditional,
)
from sklearn_seq.graphical._discrete.tables import Projection, log, ratio, strides

__all__ = [
    "MAX_TABLE_CELLS",
    "Inference",
    "Network",
    "Outcome",
    "Projection",
    "ScalingTree",
    "cell_codes",
    "choose_margin_mass",
    "coefficients",
    "count_estimable",
    "independent_margins",
    "log",
    "log_table",
    "ratio",
    "read_margins",
    "smooth_conditional",
    "strides",
]
