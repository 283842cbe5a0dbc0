"""The likelihood of the saturated model, without its table where the rows are complete."""

import math

import numpy as np
from scipy.special import xlogy

from sklearn_seq.graphical._block import LOG_2PI
from sklearn_seq.graphical._cases import Cases
from sklearn_seq.graphical._covariance import invert
from sklearn_seq.graphical._fitting import Fitter
from sklearn_seq.graphical._limits import FitOptions
from sklearn_seq.graphical._moments import MIN_VARIANCE, Moments
from sklearn_seq.graphical._sets import first
from sklearn_seq.graphical._structure import Structure

_MAX_CELLS_WITH_GAPS = 2**14


def saturated_log_likelihood(cases: Cases, options: FitOptions) -> float:
    """Infinite if the likelihood has no bound, and NaN if it is out of reach."""
    n, q = len(cases.names), len(cases.scale)
    if cases.with_gaps or cases.margin_total is not None:
        structure = Structure.from_generators([first(n)], cases.sizes, n)
        options = options._replace(
            optimizer="auto", max_cells=_MAX_CELLS_WITH_GAPS * max(q, 1) ** 2
        )
        try:
            return Fitter(structure, cases, options).fit().log_likelihood
        except ValueError:
            return math.nan
    cells, n_groups = cases.group_rows(range(len(cases.sizes)))
    counts = np.bincount(cells, cases.weights)
    log_likelihood = float(xlogy(counts, counts / cases.total).sum())
    if not q:
        return log_likelihood
    inverted = invert(Moments.of(cases.values, cases.weights, cells, n_groups).within())
    if inverted is None or inverted[0].diagonal().max() > 1 / MIN_VARIANCE:
        return math.inf
    log_det = inverted[1] + 2 * np.log(cases.scale).sum()
    return log_likelihood - cases.total * (log_det + q * (LOG_2PI + 1)) / 2
