"""Conditional distributions of the next symbol, and the base class of their estimators."""

from sklearn_seq._transitions.backoff import Backoff, fit_backoff, level_masses
from sklearn_seq._transitions.base import MAX_ORDER, SequenceDensity
from sklearn_seq._transitions.design import (
    Design,
    check_mixture_size,
    full_table_count,
    mixture_design,
    table_design,
    term_sizes,
)
from sklearn_seq._transitions.evidence import Evidence
from sklearn_seq._transitions.fitting import fit_chain, fit_mtd
from sklearn_seq._transitions.labelled import Legend
from sklearn_seq._transitions.mixture import Mixture, fit_mixture
from sklearn_seq._transitions.process import Process, with_opening
from sklearn_seq._transitions.table import ContextTable
from sklearn_seq._transitions.warm import SEED_PROBABILITY, SearchedDensity, mixture_start

__all__ = [
    "MAX_ORDER",
    "SEED_PROBABILITY",
    "Backoff",
    "ContextTable",
    "Design",
    "Evidence",
    "Legend",
    "Mixture",
    "Process",
    "SearchedDensity",
    "SequenceDensity",
    "check_mixture_size",
    "fit_backoff",
    "fit_chain",
    "fit_mixture",
    "fit_mtd",
    "full_table_count",
    "level_masses",
    "mixture_design",
    "mixture_start",
    "table_design",
    "term_sizes",
    "with_opening",
]
