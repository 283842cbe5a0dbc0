"""Estimators that wrap a density."""

from sklearn_seq.meta._bagging import BaggingDensity
from sklearn_seq.meta._classifiers import APFAClassifier, GenerativeClassifier
from sklearn_seq.meta._imputer import ModelImputer

__all__ = ["APFAClassifier", "BaggingDensity", "GenerativeClassifier", "ModelImputer"]
