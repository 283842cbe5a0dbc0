"""Models with hidden states."""

from sklearn_seq.hidden._estimator import DoubleChainMarkovModel

__all__ = ["DoubleChainMarkovModel"]
