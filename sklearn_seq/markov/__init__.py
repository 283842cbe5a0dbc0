"""Markov chains, logit chains and mixture transition distribution models."""

from sklearn_seq.markov._chain import MarkovChain
from sklearn_seq.markov._logit import LogitChain
from sklearn_seq.markov._mtd import MTDEstimator

__all__ = ["LogitChain", "MTDEstimator", "MarkovChain"]
