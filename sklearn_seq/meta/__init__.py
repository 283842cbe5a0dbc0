"""Estimators that wrap a density."""

from sklearn_seq.meta import _foreign, _refit
from sklearn_seq.meta._autoregressive import AutoregressiveDensity
from sklearn_seq.meta._bagging import BaggingDensity
from sklearn_seq.meta._classifiers import APFAClassifier, GenerativeClassifier
from sklearn_seq.meta._imputer import ModelImputer
from sklearn_seq.meta._mixture import MixtureDensity
from sklearn_seq.meta._stacking import StackingDensity

# The package `inference` resamples through these.
_Refit = _refit.Refit
_first_fit = _refit.first_fit
_refitter = _refit.refitter
_adapted = _foreign.adapted

__all__ = [
    "APFAClassifier",
    "AutoregressiveDensity",
    "BaggingDensity",
    "GenerativeClassifier",
    "MixtureDensity",
    "ModelImputer",
    "StackingDensity",
]
