"""Distributions of the next symbol given its context, for the sequence estimators to build on.

`TrainingEvents` holds the data and `ParameterLayout` the parameters that `fit_chain` and `fit_mtd`
estimate from them. The unsmoothed result is a `ContextTable` or a `LagMixture`, which `Labeller`
turns into frames. A `SequenceModel` scores and samples whole sequences with the smoothed one, a
`ContextTree` or that `LagMixture`. `LatticeDensity` is the base class of the estimators.

Two words recur. The *opening* of a sequence is its first few symbols, which the likelihood takes as
given. A *mass* is the number of observations that a distribution borrows from a simpler one.
"""

from sklearn_seq._transitions.base import LatticeDensity
from sklearn_seq._transitions.chain_fit import fit_chain
from sklearn_seq._transitions.clusters import flat_chain
from sklearn_seq._transitions.context_tree import ContextTree, Smoothing, fit_context_tree
from sklearn_seq._transitions.counting import EventTable
from sklearn_seq._transitions.covariate_gaps import warn_of_covariate_gaps
from sklearn_seq._transitions.first_symbol import FirstSymbolSettings, with_first_symbol
from sklearn_seq._transitions.labeller import Labeller
from sklearn_seq._transitions.lag_mixture import LagMixture, fit_mixture
from sklearn_seq._transitions.layout import (
    ParameterLayout,
    check_mixture_size,
    mixture_layout,
    table_layout,
)
from sklearn_seq._transitions.model import SequenceModel, with_opening
from sklearn_seq._transitions.mtd_fit import fit_mtd
from sklearn_seq._transitions.partitioned_mixture import PartitionedChains
from sklearn_seq._transitions.sizes import check_cells
from sklearn_seq._transitions.table import NO_DATA, ContextTable
from sklearn_seq._transitions.training import TrainingEvents
from sklearn_seq._transitions.warm import SearchedDensity, start_from

__all__ = [
    "NO_DATA",
    "ContextTable",
    "ContextTree",
    "EventTable",
    "FirstSymbolSettings",
    "Labeller",
    "LagMixture",
    "LatticeDensity",
    "ParameterLayout",
    "PartitionedChains",
    "SearchedDensity",
    "SequenceModel",
    "Smoothing",
    "TrainingEvents",
    "check_cells",
    "check_mixture_size",
    "fit_chain",
    "fit_context_tree",
    "fit_mixture",
    "fit_mtd",
    "flat_chain",
    "mixture_layout",
    "start_from",
    "table_layout",
    "warn_of_covariate_gaps",
    "with_first_symbol",
    "with_opening",
]
