"""EM near a maximum, in as few evaluations as may be."""

from collections import deque

import numpy as np

from sklearn_seq._optimize.em import Run, accelerated_em
from sklearn_seq._optimize.objective import Objective
from sklearn_seq._utils.types import Floats

_REMEMBERED_STEPS = 20


def finish_em(objective: Objective, theta: Floats, tol: float, max_iter: int) -> Run:
    """Go on from near a maximum, where every evaluation is a pass over large data.

    There the EM map is nearly linear, so its latest steps show where its fixed point lies
    (Anderson's acceleration). That takes one evaluation an iteration, and copes with several slow
    directions at once. A guess that loses gives way to the plain step. `accelerated_em` takes over
    once the gains are small, and decides on convergence. Alone it needs more passes, and stops
    further from the maximum of a large mixture.
    """
    value, gradient = objective.evaluate(theta)
    # Each distribution counts by the root of its observations, so that residuals are like errors.
    scale = np.sqrt(np.bincount(objective.simplex, theta * gradient))[objective.simplex]
    steps: deque[Floats] = deque(maxlen=_REMEMBERED_STEPS)
    residuals: deque[Floats] = deque(maxlen=_REMEMBERED_STEPS)
    path = [value]
    # Single gains are erratic, so it is those of three iterations together that must be small.
    while len(path) < max_iter and (len(path) < 4 or path[-1] - path[-4] >= tol):
        plain = objective.em_step(theta, gradient)
        steps.append(objective.coordinates(plain))
        residuals.append(scale * (steps[-1] - objective.coordinates(theta)))
        mix = np.linalg.lstsq(np.diff(residuals, axis=0).T, residuals[-1], rcond=None)[0]
        theta = objective.project(steps[-1] - mix @ np.diff(steps, axis=0), plain)
        value, gradient = objective.evaluate(theta)
        if not value >= path[-1]:
            theta = plain
            value, gradient = objective.evaluate(theta)
        path.append(value)
    run = Run(theta, value, path[1:], False)
    return run.then(accelerated_em(objective, theta, tol, max_iter - len(run.path)))
