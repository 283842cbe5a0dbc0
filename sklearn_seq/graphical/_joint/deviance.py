"""The likelihood of the saturated model, without its table where the rows are complete."""

import math

import numpy as np
from scipy.special import xlogy

from sklearn_seq.graphical._continuous import LOG_2PI, MIN_VARIANCE, Moments, invert
from sklearn_seq.graphical._data import Cases
from sklearn_seq.graphical._joint.fitting import Fitter
from sklearn_seq.graphical._structure import FitOptions, Structure, Zeros, first

_MAX_CELLS_WITH_GAPS = 2**14


def saturated_log_likelihood(cases: Cases, options: FitOptions, zeros: Zeros = ()) -> float:
    """Infinite if the likelihood has no bound, and NaN if it is out of reach."""
    q = len(cases.scale)
    discrete = range(len(cases.sizes))
    try:
        if not cases.is_complete:
            return _with_gaps(cases, options._replace(optimizer="auto"), zeros)
        cells, n_groups = cases.group_rows(discrete)
        counts = cases.tabulate(discrete, cells, n_groups)
    except ValueError:  # The data are singular, or are margins of which none is the whole table.
        return math.nan
    log_likelihood = float(xlogy(counts, counts / cases.total).sum())
    if not q:
        return log_likelihood
    inverted = invert(Moments.of(cases.values, cases.weights, cells, n_groups).within())
    if inverted is None or inverted[0].diagonal().max() > 1 / MIN_VARIANCE:
        return math.inf
    log_det = inverted[1] + 2 * np.log(cases.scale).sum()
    return log_likelihood - cases.total * (log_det + q * (LOG_2PI + 1)) / 2


def _with_gaps(cases: Cases, options: FitOptions, zeros: Zeros) -> float:
    n = len(cases.names)
    if math.prod(cases.sizes) * max(len(cases.scale), 1) > _MAX_CELLS_WITH_GAPS:
        return math.nan
    fit = Fitter(Structure.from_generators([first(n)], cases.sizes, n, zeros), cases, options).fit()
    return fit.log_likelihood if fit.outcome.converged else math.nan
