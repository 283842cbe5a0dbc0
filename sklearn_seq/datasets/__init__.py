"""Data to try the estimators on."""

from sklearn_seq.datasets._generators import make_haplotypes, make_markov_sequences, make_table
from sklearn_seq.datasets._public import (
    fetch_biofam,
    fetch_carcass,
    fetch_employment,
    fetch_mildew,
    fetch_milkcomp,
    fetch_pewee,
    fetch_reinis,
    fetch_wheeze,
)

__all__ = [
    "fetch_biofam",
    "fetch_carcass",
    "fetch_employment",
    "fetch_mildew",
    "fetch_milkcomp",
    "fetch_pewee",
    "fetch_reinis",
    "fetch_wheeze",
    "make_haplotypes",
    "make_markov_sequences",
    "make_table",
]
