"""What follows from the rates for one case with given covariates.

These are few and small matrices, and the expected times need an integral that the series of
`_exponential` does not give. So scipy finds the exponentials here.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import expm

from sklearn_seq._utils.checks import check_number
from sklearn_seq._utils.limits import check_memory
from sklearn_seq._utils.types import Floats
from sklearn_seq.continuous._model import StateDiagram
from sklearn_seq.continuous._visits import VisitEncoder


class Course(NamedTuple):
    """Successive stretches of time with constant rates, and the design of each.

    Its methods are functions of the parameters `theta`, so that they can be differentiated.
    """

    diagram: StateDiagram
    durations: Floats
    terms: Floats

    def transition_matrix(self, theta: Floats) -> Floats:
        return np.clip(self._follow(theta)[0], 0, 1) * self.diagram.reaches()

    def expected_times(self, theta: Floats) -> Floats:
        """The integral of the transition matrix over the whole course, which may never end."""
        reached, total = self._follow(theta)
        reaches = self.diagram.reaches()
        if np.isinf(self.durations[-1]):
            is_transient = (reaches & ~reaches.T).any(axis=1)
            last_rates = self.diagram.intensities(theta, self.terms[-1:])[0]
            among_transient = last_rates[np.ix_(is_transient, is_transient)]
            total[:, is_transient] += reached[:, is_transient] @ np.linalg.inv(-among_transient)
            total[:, ~is_transient] = np.inf
        return np.where(reaches, np.maximum(total, 0), 0.0)

    def intensities(self, theta: Floats) -> Floats:
        """The matrix Q at the start."""
        return self.diagram.intensities(theta, self.terms[:1])[0]

    def rates(self, theta: Floats) -> Floats:
        """The rate of each move at the start."""
        return self.diagram.rates(theta, self.terms[:1])[0]

    def sojourn_times(self, theta: Floats) -> Floats:
        """The mean length of a stay in each state that can be left, at the first rates."""
        return -1 / np.diag(self.intensities(theta))[self.diagram.is_left]

    def _follow(self, theta: Floats) -> tuple[Floats, Floats]:
        """The transition matrix over the finite stretches, and its integral over them."""
        n, is_finite = self.diagram.n_states, np.isfinite(self.durations)
        durations = self.durations[is_finite, None, None]
        # The exponential of [[A, I], [0, 0]] has ∫₀¹ exp(Au) du beside exp(A). For a triangular
        # matrix, as a model without moves back has, scipy takes a short cut that loses all
        # precision where two states are left at nearly the same rate. A last block prevents that.
        blocks = np.zeros((len(durations), 2 * n + 2, 2 * n + 2))
        blocks[:, :n, :n] = self.diagram.intensities(theta, self.terms[is_finite]) * durations
        blocks[:, :n, n:-2] = np.eye(n)
        blocks[:, -1, -2] = blocks[:, -2, -1] = 1.0
        reached, total = np.eye(n), np.zeros((n, n))
        for block, duration in zip(map(expm, blocks), durations, strict=True):
            total += duration * reached @ block[:n, n:-2]
            reached = reached @ block[:n, :n]
        return reached, total


def plan_course(
    encoder: VisitEncoder, diagram: StateDiagram, start: float, t: float, covariates: Any
) -> Course:
    """The time `t` from `start` on, for a case with these `covariates` or else average ones."""
    check_number("start", start, -np.inf)
    numbers, codes = encoder.given_covariates(covariates, 1)
    numbers = np.where(np.isnan(numbers), np.append(start, diagram.design.centers), numbers)
    updates = clock_updates(diagram, encoder.speeds, t)
    breaks = diagram.breaks[(diagram.breaks > start) & (diagram.breaks < start + t)]
    begins = np.union1d(start + updates, breaks)
    last_update = updates[np.searchsorted(start + updates, begins, side="right") - 1]
    numbers = numbers + np.outer(last_update, encoder.speeds)
    terms = diagram.terms(begins, numbers, np.repeat(codes, len(begins), axis=0))
    return Course(diagram, np.diff(begins - start, append=t), terms)


def clock_updates(diagram: StateDiagram, speeds: Floats, t: float) -> Floats:
    """When the covariates are read in the next `t` units of time.

    The fit takes them at the start of each interval, so clocks move on once per average interval.
    """
    if not speeds[1:].any():
        return np.zeros(1)
    if np.isinf(t):
        raise ValueError("Clocks change the rates without end, so t must be finite, such as 100.")
    n_updates = max(np.ceil(t / diagram.unit), 1)
    n_bytes = 8 * n_updates * (2 * diagram.n_states + 2) ** 2
    check_memory(n_bytes, "Advancing the clocks", "Use a shorter time.")
    return np.arange(n_updates) * diagram.unit
