"""Estimators that wrap a density."""

from sklearn_seq.meta._classifiers import APFAClassifier

__all__ = ["APFAClassifier"]
