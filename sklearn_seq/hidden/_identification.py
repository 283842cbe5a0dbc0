"""Warnings about fits whose parameters the data leave open."""

from collections.abc import Callable

import numpy as np

from sklearn_seq._base.identification import flat_directions, warn_of_unidentified
from sklearn_seq._optimize import Run
from sklearn_seq._sequences import warn_of_no_neighbours
from sklearn_seq._utils.limits import budgets
from sklearn_seq._utils.smoothing import FLOOR
from sklearn_seq._utils.types import Floats
from sklearn_seq._utils.warn import warn
from sklearn_seq.exceptions import EstimationWarning
from sklearn_seq.hidden._likelihood import HiddenLikelihood
from sklearn_seq.hidden._logit_likelihood import HiddenLogitLikelihood

Likelihood = HiddenLikelihood | HiddenLogitLikelihood

DIFFERENCE = 1e-6
"""The step of numerical derivatives, in the logarithm of a probability or in log-odds."""
ROUGH_TOL = 0.1
"""With a larger `tol`, a run may stop far from its maximum."""
_REMEDY = "Use fewer hidden states or a lower order, or more steps or channels."
# The test needs a pass for each parameter, which on all rows can take twice as long as the search.
# A sample with so many steps for each already shows which directions are not flat.
_SAMPLED_STEPS_PER_PARAMETER = 50
# Every fit pays for the test unasked, so it is left out if it would take more of either budget.
_SHARE_OF_BUDGETS = 0.02
# If the states were observed, a direction that changes the model would have an information near 1.
# A trade between the terms of an MTD has all but none: a little, since tiny parameters are held.
_HARMLESS_INFORMATION = 1e-3


def warn_of_empty_steps(likelihood: HiddenLikelihood) -> bool:
    """Warn if steps that nobody has leave parameters open, and say whether they do."""
    shape = likelihood.shape
    has_moves = shape.n_states > 1 and shape.hidden.order and not shape.is_identity
    if not (has_moves or shape.visible.order):
        return False
    if likelihood.lacks_neighbours:
        warn_of_no_neighbours("No two neighbouring steps are both observed")
    n_empty = likelihood.summary.n_empty_steps
    starts_unseen = n_empty > shape.visible.n_given + 1
    if starts_unseen:
        warn(
            f"No sequence is observed in its first {n_empty} steps. The model runs through them "
            "all the same, and the data say little about how it starts. Drop those steps.",
            EstimationWarning,
        )
    return likelihood.lacks_neighbours or starts_unseen


def warn_if_unidentified(
    likelihood: Likelihood, tables: HiddenLikelihood, run: Run, tol: float, n_free: int
) -> None:
    """Warn once if other values of the model's `n_free` parameters fit as well as those of `run`.

    `tables` is the likelihood itself, or under logits the one without them. A run that stopped far
    from its maximum does not show which parameters end at 0, and is judged by their number alone.
    """
    n_cells = _count_free_cells(tables)
    if n_cells < n_free:
        warn_of_unidentified(n_free, int(n_cells), _REMEDY)
        return
    if not run.converged or tol > ROUGH_TOL:
        return
    uses = likelihood.expected_uses(run.theta)
    n_empty = np.count_nonzero(tables.use_of_states(uses) < tables.unit / 2)
    if n_empty:
        warn(
            f"The fit is degenerate: it leaves {n_empty} of its {tables.shape.n_states} hidden "
            "states without any symbol, so their parameters mean nothing. Lower n_components, or "
            "start afresh with a higher n_init.",
            EstimationWarning,
        )
        return
    n_flat = _count_flat_directions(likelihood, tables, run.theta, uses)
    warn_of_unidentified(n_free, n_free - n_flat, _REMEDY)


def _count_free_cells(likelihood: HiddenLikelihood) -> float:
    """Count the free cells in the table of all possible rows, given their first symbols.

    No model of these rows can have more identified parameters. With covariates there is no bound.
    """
    shape, rows = likelihood.shape, likelihood.rows.lattice.rows
    if shape.visible.levels or shape.hidden_covariates or rows.numbers.size:
        return np.inf
    n_labels = np.prod([float(channel.window.n_symbols) for channel in likelihood.channels])
    with np.errstate(over="ignore", invalid="ignore"):
        return float(np.rint(n_labels ** rows.lengths.max() - n_labels**shape.visible.n_given))


def _count_flat_directions(
    likelihood: Likelihood, tables: HiddenLikelihood, theta: Floats, uses: Floats
) -> int:
    """How far the rank of the information falls short because the states are hidden.

    A direction is flat if it changes the probability of no observed step. Candidates are found on a
    sample of the rows, and then tried on all. Those that change no probability of the model either,
    as when the terms of an MTD trade a constant, are harmless and do not count. A model that is too
    large for the test passes it.
    """
    rows = tables.rows
    n_coefficients = len(theta) - len(uses)
    n_free = len(tables.free_parameters(uses)) + n_coefficients
    n_sampled = _SAMPLED_STEPS_PER_PARAMETER * n_free
    work_per_step = rows.cost / len(rows.step_weights) + n_free
    work = n_free * (n_sampled * work_per_step + tables.cost - rows.cost)
    if not n_free or work > _SHARE_OF_BUDGETS * budgets().work:
        return 0

    # Parameters that the sample lacks would all be candidates, so they are not tested.
    sample = likelihood.on(rows.sample(n_sampled, n_free, np.random.default_rng(0)))
    axes = likelihood.free_directions(theta, uses * (sample.expected_uses(theta) > tables.unit))
    candidates = flat_directions(_observed_scores(sample, theta, axes)) @ axes
    if not len(candidates):
        return 0
    counts = np.concatenate(likelihood.event_counts(theta)[1], axis=None)
    n_bytes = 8 * len(candidates) * max(len(rows.step_weights), len(counts))
    if n_bytes > _SHARE_OF_BUDGETS * budgets().memory:
        return 0
    flat = flat_directions(_observed_scores(likelihood, theta, candidates)) @ candidates

    def log_proba_of_events(point: Floats) -> Floats:
        return np.log(np.concatenate(likelihood.probabilities(point), axis=None) + FLOOR)

    scores = _scores(likelihood, log_proba_of_events, counts, theta, flat)
    return int(np.count_nonzero(np.linalg.eigvalsh(scores.T @ scores) > _HARMLESS_INFORMATION))


def _observed_scores(likelihood: Likelihood, theta: Floats, directions: Floats) -> Floats:
    def log_proba_of_steps(point: Floats) -> Floats:
        return likelihood.trellis.log_proba_of_steps(likelihood.probabilities(point))

    return _scores(likelihood, log_proba_of_steps, likelihood.rows.step_weights, theta, directions)


def _scores(
    likelihood: Likelihood,
    logs: Callable[[Floats], Floats],
    weights: Floats,
    theta: Floats,
    directions: Floats,
) -> Floats:
    """The derivatives of `logs` along each of the `directions`, times the root of the `weights`."""
    centre = logs(likelihood.normalize(theta))
    scores = np.empty((len(directions), len(weights)))
    for score, direction in zip(scores, directions, strict=True):
        step = DIFFERENCE / np.abs(direction).max()
        score[:] = (logs(likelihood.moved(theta, step * direction)) - centre) / step
    return (scores * np.sqrt(weights)).T
