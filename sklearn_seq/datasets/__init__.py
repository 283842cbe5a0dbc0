"""Data to try the estimators on."""

from sklearn_seq.datasets._generators import make_haplotypes

__all__ = ["make_haplotypes"]
