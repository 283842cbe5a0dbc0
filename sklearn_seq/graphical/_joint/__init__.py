"""The distribution of all variables together, and its fit for a given structure."""

from sklearn_seq.graphical._joint.deviance import saturated_log_likelihood
from sklearn_seq.graphical._joint.distribution import Distribution
from sklearn_seq.graphical._joint.fitting import Fitter, junction_tree

__all__ = ["Distribution", "Fitter", "junction_tree", "saturated_log_likelihood"]
