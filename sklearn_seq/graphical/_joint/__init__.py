"""The distribution of the discrete and continuous variables together, for a given structure.

`fit_model` finds the `Distribution` of maximum likelihood: by one `maximization` if the rows are
complete, and otherwise by EM. `smooth` turns it into the distribution that scores new rows, and
`canonical` reads it as coefficients with errors.
"""

from sklearn_seq.graphical._joint.canonical import tabulate_canonical
from sklearn_seq.graphical._joint.distribution import Distribution
from sklearn_seq.graphical._joint.fitting import JointFit, find_deviance, fit_model
from sklearn_seq.graphical._joint.maximization import junction_tree
from sklearn_seq.graphical._joint.smoothing import smooth

__all__ = [
    "Distribution",
    "JointFit",
    "find_deviance",
    "fit_model",
    "junction_tree",
    "smooth",
    "tabulate_canonical",
]
