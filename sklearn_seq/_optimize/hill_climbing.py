"""Hill climbing over parameters that form probability distributions."""

from itertools import pairwise

import numpy as np

from sklearn_seq._optimize.em import Run
from sklearn_seq._optimize.objective import Objective
from sklearn_seq._utils.smoothing import FLOOR
from sklearn_seq._utils.types import Floats

# A move first takes this much probability along. It is given up once even the smallest loses.
_FIRST_SHIFT, _SMALLEST_SHIFT = 0.1, 1e-9
# Derivatives below this, per observation, are those of a matrix whose term has no weight.
_DORMANT = 1e-20


def hill_climb(objective: Objective, theta: Floats, tol: float, max_iter: int) -> Run:
    """Berchtold's method, until a sweep over all distributions gains less than `tol`.

    In one distribution at a time, some probability moves from the entry with the lowest derivative
    to that with the highest. The amount is halved until the move gains, and doubled for the next
    sweep if the first attempt did.

    Once a term's weight is 0 its matrix has no effect, which would be a trap. So entries stop just
    short of 0, and such a matrix jumps to the corner that most favours the term's return.
    """
    bounds = np.flatnonzero(np.diff(objective.simplex, prepend=-1, append=-1)).tolist()
    shifts = [_FIRST_SHIFT] * (len(bounds) - 1)
    value, gradient = objective.evaluate(theta)
    path: list[float] = []
    while len(path) < max_iter:
        previous = value
        for i, (start, stop) in enumerate(pairwise(bounds)):
            slopes = gradient[start:stop]
            up = start + slopes.argmax()
            down = start + np.where(theta[start:stop] > FLOOR, slopes, np.inf).argmin()
            if gradient[down] < gradient[up] < _DORMANT * objective.total:
                theta = theta.copy()
                theta[start:stop], theta[up] = FLOOR, 1.0
                value, gradient = objective.evaluate(theta)
                continue
            shift = first_try = min(shifts[i], theta[down])
            while gradient[up] > gradient[down]:
                trial = theta.copy()
                trial[up] += shift
                trial[down] = max(trial[down] - shift, FLOOR)
                trial_value, trial_gradient = objective.evaluate(trial)
                if trial_value > value or (trial_value == value and trial[down] == FLOOR):
                    theta, value, gradient = trial, trial_value, trial_gradient
                    shifts[i] = min(2 * shifts[i], 1.0) if shift == first_try else shift
                    break
                shift /= 2
                if shift < _SMALLEST_SHIFT:
                    break
        path.append(value)
        if value - previous < tol:
            return Run(theta, value, path, True)
    return Run(theta, value, path, False)
