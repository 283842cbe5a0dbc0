"""Tables by position around the waves that nobody has, or hardly anybody.

The states of such a wave are hidden variables. Maximum likelihood is free to give their labels any
meaning that helps to predict the waves around them, and may even swap "yes" and "no". So where less
than a small share of a wave is observed, transitions from the table pooled over all positions make
up the difference. Their number has to grow with the data, as the gain from a false meaning does.
So that they cannot outvote the few who were observed, they lean towards the transitions of those.
"""

import numpy as np
from scipy.special import xlogy

from sklearn_seq._optimize import Run, accelerated_em
from sklearn_seq._sequences import POSITION
from sklearn_seq._transitions.context_tree import useful_mass
from sklearn_seq._transitions.likelihood import ChainLikelihood
from sklearn_seq._utils.checks import list_some
from sklearn_seq._utils.smoothing import FLOOR
from sklearn_seq._utils.types import Floats
from sklearn_seq._utils.warn import warn
from sklearn_seq.exceptions import EstimationWarning


class _LikelihoodWithPrior(ChainLikelihood):
    """The log-likelihood plus that of some `prior` counts, scaled so that it is at most 0."""

    def __init__(self, likelihood: ChainLikelihood, prior: Floats) -> None:
        super().__init__(likelihood.training, likelihood.layout)
        self._prior = prior
        self._peak = float(xlogy(prior, self.normalize(prior)).sum())

    def evaluate(self, theta: Floats) -> tuple[float, Floats]:
        value, gradient = super().evaluate(theta)
        theta = np.maximum(theta, FLOOR)
        return value + self._prior @ np.log(theta) - self._peak, gradient + self._prior / theta


def fit_near_pooled(
    likelihood: ChainLikelihood, pooled_counts: Floats, tol: float, max_iter: int
) -> Run:
    """Fit the tables by position, given the count of each counted event under the pooled table."""
    training, layout = likelihood.training, likelihood.layout
    shortfall = training.observed.wave_shortfall()
    warn(
        "Nobody, or hardly anybody, is observed at some positions: "
        f"{list_some(np.flatnonzero(shortfall).tolist(), 12)} (counting from 0). What the data "
        "cannot tell of the steps into and out of them follows the table pooled over all "
        "positions. Drop these waves to model the steps between those observed.",
        EstimationWarning,
    )
    # An event gets pooled transitions for the emptiest wave among those of its symbol and its lags.
    positions = training.counted[:, POSITION]
    share = np.max([shortfall[positions - lag] for lag in (0, *training.window.lags)], axis=0)
    n_added = layout.totals(layout.tally(share * pooled_counts, 0)[None])[0]
    pooled = likelihood.normalize(layout.tally(pooled_counts, 0))
    centre = _shrunk_to_pooled(likelihood, likelihood.observed_counts() * (n_added > 0), pooled)
    run = accelerated_em(_LikelihoodWithPrior(likelihood, n_added * centre), centre, tol, max_iter)
    # A last step without the prior makes the table the ratio of its own expected counts.
    theta = likelihood.em_step(run.theta, likelihood.evaluate(run.theta)[1])
    value = likelihood.evaluate(theta)[0]
    return Run(theta, value, [*run.path[:-1], value], run.converged)


def _shrunk_to_pooled(likelihood: ChainLikelihood, counts: Floats, pooled: Floats) -> Floats:
    """Return the tables of `counts`, which borrow from `pooled` as leave-one-out advises."""
    is_seen = counts > 0
    if not is_seen.any():
        return pooled
    totals = likelihood.layout.totals(counts[None])[0]
    seen = counts[is_seen]
    left_out = np.minimum(seen, 1.0)
    base = np.maximum(pooled[is_seen], FLOOR)
    mass = useful_mass(seen, seen - left_out, totals[is_seen] - left_out, base)
    return (counts + mass * pooled) / (totals + mass) if np.isfinite(mass) else pooled
