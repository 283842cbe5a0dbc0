"""The weighted multinomial logit with its errors, which logit chains and models of classes share.

A regression on covariates goes through four steps. `CovariateDesign` makes the design matrix,
`MultinomialLogit` fits it and looks for separation, `standard_errors` turns its `Information` into
errors, and `coefficient_frame` reports them. A model with hidden parts can `differentiate` its
gradient to get that information. The logit chain builds a sparse design of its own, and calls the
kernels and `climb` directly.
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
    Information,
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
    probabilities,
    softmax,
)
from sklearn_seq._regression.messages import (
    warn_of_aliased,
    warn_of_extremes,
    warn_of_infinite_errors,
    warn_of_separation,
    warn_of_unseen_level,
)
from sklearn_seq._regression.multinomial import PLAIN_RIDGE, MultinomialLogit, is_unbounded

__all__ = [
    "PLAIN_RIDGE",
    "CovariateDesign",
    "Information",
    "MultinomialLogit",
    "Point",
    "Ridge",
    "SparseDesign",
    "add_gradient",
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
    "warn_of_aliased",
    "warn_of_extremes",
    "warn_of_infinite_errors",
    "warn_of_missing_covariates",
    "warn_of_separation",
    "warn_of_unseen_level",
]
