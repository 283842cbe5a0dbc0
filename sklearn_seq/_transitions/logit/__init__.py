"""The log-linear model of the next symbol: its terms, fit, errors and marginal effects.

`features` reads sparse features from a history, `paths` fills gaps, and `contexts` sums over
both; these three hold the kernels. `terms` says which features and parameters there are.
"""

from sklearn_seq._transitions.logit.effects import marginal_effects
from sklearn_seq._transitions.logit.errors import Sample, free_covariates, standard_errors
from sklearn_seq._transitions.logit.estimation import Estimate, estimate
from sklearn_seq._transitions.logit.fitting import Limits
from sklearn_seq._transitions.logit.model import LogitModel
from sklearn_seq._transitions.logit.report import Names, describe_features, reported_contrasts
from sklearn_seq._transitions.logit.setup import Request
from sklearn_seq._transitions.logit.terms import TERMS

__all__ = [
    "TERMS",
    "Estimate",
    "Limits",
    "LogitModel",
    "Names",
    "Request",
    "Sample",
    "describe_features",
    "estimate",
    "free_covariates",
    "marginal_effects",
    "reported_contrasts",
    "standard_errors",
]
