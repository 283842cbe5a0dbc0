"""Normal distributions of continuous variables, given discrete ones.

A `Block` scores, completes and samples a connected group of them. `BlockFitter` fits one from its
`Moments`: by regressions if it is decomposable, and otherwise by Newton's method, which is
`covariance_selection` without discrete neighbours and `mixed_newton` with them.
"""

from sklearn_seq.graphical._continuous.block import LOG_2PI, Block, Moments
from sklearn_seq.graphical._continuous.block_fit import BlockFitter, check_rows, cholesky
from sklearn_seq.graphical._continuous.covariance_selection import adjacency, deviance_bounds
from sklearn_seq.graphical._continuous.mixed_newton import Statistics

__all__ = [
    "LOG_2PI",
    "Block",
    "BlockFitter",
    "Moments",
    "Statistics",
    "adjacency",
    "check_rows",
    "cholesky",
    "deviance_bounds",
]
