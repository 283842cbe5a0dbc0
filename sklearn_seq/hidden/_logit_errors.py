"""The coefficients of a hidden chain's logits, and their standard errors.

The observed information is the derivative of the gradient, which an E step gives exactly. It is
taken numerically, by all parameters, so the errors allow for the emissions being estimated too.
"""

from collections.abc import Callable
from typing import cast

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from sklearn_seq._base.late_entry import UnseenRows
from sklearn_seq._regression import differentiate, standard_errors, warn_of_infinite_errors
from sklearn_seq._sequences import SequenceRows
from sklearn_seq._utils.blas import one_blas_thread
from sklearn_seq._utils.intervals import with_wald_interval
from sklearn_seq._utils.limits import check_memory, check_work
from sklearn_seq._utils.types import Floats
from sklearn_seq.hidden._identification import DIFFERENCE
from sklearn_seq.hidden._likelihood import HiddenLikelihood
from sklearn_seq.hidden._logit_covariates import LogitCovariates
from sklearn_seq.hidden._logit_likelihood import HiddenLogitLikelihood, never_happens
from sklearn_seq.hidden._logits import HiddenLogits, LogitTrellis
from sklearn_seq.hidden._rows import Specification
from sklearn_seq.hidden._starts import StartingModel, starting_theta


def coefficient_table(
    fit: StartingModel,
    spec: Specification,
    covariates: LogitCovariates,
    log_proba: Callable[[SequenceRows], Floats],
    level: float,
) -> pd.DataFrame:
    """The frame of `hidden_coefficients`. `log_proba` is that of the fitted model."""
    assert fit.model.logits is not None
    logits = fit.model.logits.renamed(fit.model.regimes)
    errors = _errors(fit, logits, spec, covariates, log_proba)
    table = with_wald_interval(logits.estimates(), errors, level)
    table.attrs["quantity"] = "log-odds against starting in state 0, or against staying"
    cause = "Either that outcome never or always happens, or the model is not identified."
    warn_of_infinite_errors(table, cause)
    return table


@one_blas_thread()
def _errors(
    fit: StartingModel,
    logits: HiddenLogits,
    spec: Specification,
    covariates: LogitCovariates,
    log_proba: Callable[[SequenceRows], Floats],
) -> Floats:
    """The standard error of each of the `estimates`, or inf if the data leave it open.

    Under late entry a row's likelihood is divided by its chance of surviving until it entered. The
    gradient is then that of the seen rows together with the unseen ones that they imply, whose
    number follows from the fitted model's `log_proba` of them.
    """
    assert logits.training is not None
    seen, weights, are_counts, is_late = logits.training
    rows, all_weights, unseen = seen, weights, None
    if is_late.any():
        unseen = UnseenRows.of(seen, len(seen.absorbing))
        absent = cast(SequenceRows, unseen.rows)
        rows, unseen_at_fit = type(seen).concatenate([seen, absent]), log_proba(absent)
        all_weights = np.append(weights, unseen.expected(unseen_at_fit, weights * is_late) + 1e-300)
    tables = HiddenLikelihood(spec, covariates.with_regressors(rows), all_weights)
    tables.unit = min(weights.min(), 1.0)  # An unseen row can weigh far less than an observation.
    trellis = LogitTrellis(tables.rows.lattice, tables.shape)
    likelihood = HiddenLogitLikelihood(tables, trellis, logits.designs)
    theta = likelihood.like(starting_theta(fit, tables), logits)

    uses = likelihood.expected_uses(theta)
    visible = tables.free_parameters(uses)
    free = np.append(visible, np.arange(len(uses), len(theta)))
    what, remedy = f"The errors of {len(free):,} parameters", "Use inference.bootstrap."
    check_work(2 * len(free) * likelihood.cost, what, remedy)
    check_memory(len(free) * (80 * len(free) + (0 if are_counts else 16 * len(seen))), what, remedy)
    centre = trellis.log_proba(likelihood.probabilities(theta))

    def gradient_and_logs(free_shift: Floats) -> tuple[Floats, Floats]:
        """The gradient, and the log-likelihood of each seen row."""
        point = likelihood.moved(theta, np.bincount(free, free_shift, len(theta)))
        proba = likelihood.probabilities(point)
        if unseen is None:
            logs, counts, _ = trellis.infer(proba, weights)
        else:
            logs = trellis.log_proba(proba)
            unseen_logs = unseen_at_fit + (logs - centre)[len(seen) :]
            implied = unseen.expected(unseen_logs, weights * is_late)
            counts = trellis.infer(proba, np.append(weights, implied)).counts
            logs = logs[: len(seen)] - is_late * np.log(unseen.survival(unseen_logs))
        table_theta, coefs = likelihood.split(point)
        by_logs = tables.gradient_by_logs(table_theta, likelihood.table_counts(counts))
        parts = zip(likelihood.regressions, coefs, likelihood.outcome_counts(counts), strict=True)
        by_coefs = [regression.evaluate(coef, n).gradient for regression, coef, n in parts]
        return np.concatenate([by_logs[visible], *by_coefs]), logs

    complete, is_unbounded = [np.diag(uses[visible])], []
    outcomes = likelihood.evaluate(theta)[1].counts
    for regression, coef, counts in zip(
        likelihood.regressions, likelihood.split(theta)[1], outcomes, strict=True
    ):
        complete.append(regression.information(coef, counts.sum(axis=1)))
        separation = regression.find_separation(coef, counts.sum(axis=1))
        is_unbounded.append(separation.is_unbounded | never_happens(counts))
    squares = None if are_counts else weights**2
    information = differentiate(gradient_and_logs, block_diag(*complete), DIFFERENCE, squares)

    n_states = tables.shape.n_states
    first, later = (design.to_user_units(n_states) for design in logits.designs)
    to_user = block_diag(first, *[later] * n_states)
    errors = standard_errors(np.pad(to_user, ((0, 0), (len(visible), 0))), [information])
    errors[(to_user != 0) @ np.concatenate(is_unbounded, axis=None)] = np.inf
    return errors
