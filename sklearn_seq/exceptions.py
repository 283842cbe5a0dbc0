"""The categories of this library's warnings, for use with `warnings.filterwarnings`.

Examples
--------
>>> import warnings
>>> with warnings.catch_warnings():
...     warnings.simplefilter("error", InputWarning)  # Stop wherever the input was guessed at.
"""

import sklearn.exceptions

__all__ = [
    "ApproximationWarning",
    "ConvergenceWarning",
    "EstimationWarning",
    "InputWarning",
    "SklearnSeqWarning",
    "SparseDataWarning",
]


class SklearnSeqWarning(UserWarning):
    """The base of all warnings of this library."""


class InputWarning(SklearnSeqWarning):
    """The data or an argument may not mean what they were taken to mean."""


class EstimationWarning(SklearnSeqWarning):
    """Part of a result could not be estimated, tested or identified from these data."""


class SparseDataWarning(EstimationWarning):
    """The data are too thin for a figure to mean what it usually does."""


class ApproximationWarning(SklearnSeqWarning):
    """The exact result was out of reach, and an approximation stands in for it."""


class ConvergenceWarning(SklearnSeqWarning, sklearn.exceptions.ConvergenceWarning):
    """An iteration stopped before it converged. scikit-learn's filter catches it too."""
