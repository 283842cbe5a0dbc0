"""The weighted multinomial logit with its errors, which logit chains and models of classes share.

A regression on covariates goes through four steps. `CovariateDesign` makes the design matrix,
`MultinomialLogit` fits it, `Covariance` gives the errors, and `coefficient_frame` reports them. The
logit chain builds a sparse design of its own, and calls the kernels and `climb` directly.
"""

from sklearn_seq._regression.algebra import dependent_columns, inverse
from sklearn_seq._regression.ascent import Point, Ridge, climb
from sklearn_seq._regression.design import (
    CovariateDesign,
    centers_and_scales,
    clip_extremes,
    level_name,
)
from sklearn_seq._regression.errors import (
    Covariance,
    Information,
    Variances,
    coefficient_frame,
    differentiate,
    mixture_scores,
    score_products,
    squared_weights,
    standard_errors,
)
from sklearn_seq._regression.filling import (
    filled_covariates,
    fixed_covariates,
    warn_of_missing_covariates,
)
from sklearn_seq._regression.kernels import (
    SparseDesign,
    add_gradient,
    add_information,
    probabilities,
    softmax,
    unpack_information,
)
from sklearn_seq._regression.messages import (
    warn_of_aliased,
    warn_of_average,
    warn_of_extremes,
    warn_of_infinite_errors,
    warn_of_separation,
    warn_of_unseen_level,
)
from sklearn_seq._regression.multinomial import PLAIN_RIDGE, MultinomialLogit, is_unbounded

__all__ = [
    "PLAIN_RIDGE",
    "Covariance",
    "CovariateDesign",
    "Information",
    "MultinomialLogit",
    "Point",
    "Ridge",
    "SparseDesign",
    "Variances",
    "add_gradient",
    "add_information",
    "centers_and_scales",
    "climb",
    "clip_extremes",
    "coefficient_frame",
    "dependent_columns",
    "differentiate",
    "filled_covariates",
    "fixed_covariates",
    "inverse",
    "is_unbounded",
    "level_name",
    "mixture_scores",
    "probabilities",
    "score_products",
    "softmax",
    "squared_weights",
    "standard_errors",
    "unpack_information",
    "warn_of_aliased",
    "warn_of_average",
    "warn_of_extremes",
    "warn_of_infinite_errors",
    "warn_of_missing_covariates",
    "warn_of_separation",
    "warn_of_unseen_level",
]
