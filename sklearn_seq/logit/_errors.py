"""Standard errors, clustered by sequence, and the fit without shrinkage that intervals need."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import linalg, sparse

from sklearn_seq._partitions import Blocks
from sklearn_seq._regression import (
    PLAIN_RIDGE,
    Information,
    MultinomialLogit,
    mixture_scores,
    score_products,
    standard_errors,
)
from sklearn_seq._sequences import has_no_neighbours
from sklearn_seq._utils.blas import one_blas_thread
from sklearn_seq._utils.limits import batch_size, budgets
from sklearn_seq._utils.types import Array, Floats
from sklearn_seq._utils.warn import warn
from sklearn_seq.exceptions import ConvergenceWarning, EstimationWarning, SparseDataWarning
from sklearn_seq.logit._batches import fitting_widths, has_gaps
from sklearn_seq.logit._fitting import FitOptions, fit_terms
from sklearn_seq.logit._information import exact_information
from sklearn_seq.logit._likelihood import LogitLikelihood
from sklearn_seq.logit._model import LogitModel
from sklearn_seq.logit._rounds import WEAK_RIDGE, StoppingRule
from sklearn_seq.logit._scores import row_scores
from sklearn_seq.logit._terms import COVARIATE, POSITION, START
from sklearn_seq.logit._training import PooledRows, TrainingRows

# With fewer sequences, clustered errors are too noisy to be of use.
_LEAST_SEQUENCES = 20


def stays_shrunk(model: LogitModel, training: TrainingRows, names: Iterable[str]) -> Array:
    """Which of these groups, or kinds of feature, have nothing but their ridges to identify them.

    Single positions and the first steps are departures from the other terms, as random effects are.
    And if no two neighbouring cells are observed, terms of the past that were set free would turn
    the unseen states into whatever best predicts the later ones.
    """
    if model.terms.sizes.memory and has_no_neighbours([training.rows]):
        return np.array([not name.startswith(COVARIATE) for name in names], dtype=bool)
    return np.array([name.startswith((POSITION, START)) for name in names], dtype=bool)


@one_blas_thread()
def without_shrinkage(
    model: LogitModel, training: TrainingRows, blocks: Blocks | None
) -> tuple[LogitModel, TrainingRows]:
    """The model fitted again with weak ridges on its reported terms, if the data chose the ridges.

    A group's ridge suits its average member. An interval around the shrunk estimate would miss the
    one region of twenty that differs, and make a term that was shrunk away look certainly absent.
    """

    def refit(member: LogitModel, weights: Floats) -> LogitModel:
        is_kept = stays_shrunk(member, training, member.terms.group_names)
        ridges = np.where(is_kept, member.ridges, np.minimum(member.ridges, WEAK_RIDGE))
        freed = replace(member, ridges=ridges)
        options = FitOptions(freed.penalties, StoppingRule(tol=1e-4, max_iter=100), start=member)
        fit = fit_terms(member.terms, PooledRows(training.rows, weights, blocks=blocks), options)
        if not fit.converged:
            warn(
                "The fit without shrinkage did not converge, so these estimates and intervals are "
                "rough. Ask for fewer terms.",
                ConvergenceWarning,
            )
        return replace(freed, theta=fit.theta)

    if not training.is_tuned or _obstacle(model, training, blocks):
        return model, training
    if training.posterior is None:
        return refit(model, training.weights), training
    clusters = tuple(map(refit, training.clusters, training.weights * training.posterior.T))
    return clusters[training.cluster], replace(training, clusters=clusters)


def clustered_errors(
    model: LogitModel, training: TrainingRows, blocks: Blocks | None, contrasts: sparse.csr_array
) -> Floats:
    """The errors of the rows of `contrasts` times θ; inf where the data leave one undetermined."""
    obstacle = _obstacle(model, training, blocks)
    if obstacle:
        warn(obstacle, EstimationWarning)
        return np.full(contrasts.shape[0], np.nan)
    data = PooledRows(training.rows, training.weights, training.squares, blocks=blocks)
    members = training.clusters or (model,)
    mixture = training.posterior, training.membership_design
    complete, missing, meats = data.sum(_sums, members, _is_coupled(training), *mixture)

    n_cases, n_symbols = training.n_cases, training.n_symbols
    if n_cases < _LEAST_SEQUENCES:
        warn(
            f"Clustered errors need {_LEAST_SEQUENCES} sequences, and {n_cases:g} count here. "
            "These are the model's own, which hold only if its terms capture all dependence "
            "within one.",
            SparseDataWarning,
        )
        meats = [None] * len(meats)
    else:  # This is statsmodels' correction for small samples.
        residual_share = max(n_symbols - training.n_parameters, 1) / (n_symbols - 1)
        meats = [meat * n_cases / (n_cases - 1) / residual_share for meat in meats]

    # Any parameters after those of the members belong to the logit of a mixture's priors.
    penalized, parts = model.terms.penalized, _slices(complete)
    ridge = np.full(parts[-1].stop, WEAK_RIDGE if penalized else PLAIN_RIDGE)
    places = _slices([member.theta for member in members])
    for member, place in zip(members, places, strict=True):
        ridge[place] = member.ridges[member.terms.group_of_parameter]
    information = [
        Information(block, missing if missing.size else None, meat, ridge[part])
        for block, meat, part in zip(complete, meats, parts, strict=True)
    ]
    to_all = sparse.eye_array(len(model.theta), len(ridge), k=places[training.cluster].start)
    return standard_errors(contrasts @ to_all, information, penalized)


def _is_coupled(training: TrainingRows) -> bool:
    """Whether gaps or unknown clusters make the estimates of different equations covary."""
    return bool(training.clusters) or has_gaps(training.rows)


def _obstacle(model: LogitModel, training: TrainingRows, blocks: Blocks | None) -> str:
    """The message that says why there can be no errors, or an empty one."""
    if training.is_sample and blocks is None:
        return (
            "This model was fitted on Dask and then saved or copied, which leaves its training "
            "rows behind, so the estimates are those with which it predicts, and their errors are "
            "NaN. Ask for errors before saving, or fit it again."
        )
    # The largest block of the covariance is decomposed, with some 16 copies in memory.
    size = float(max(len(equation.ties) for equation in model.terms.equations))
    if _is_coupled(training):
        size = float(sum(member.coef.size for member in training.clusters or (model,)))
    if model.terms.is_large or size**3 / 4 > budgets().work or 16 * 8 * size**2 > budgets().memory:
        return (
            f"The errors of {len(model.theta):,} coefficients are out of reach, and are NaN. Ask "
            "for fewer, such as order=1 and terms=['lags'], or use inference.bootstrap, or fit "
            "with larger budgets in sklearn_seq.config_context."
        )
    return ""


def _sums(
    data: PooledRows,
    members: Sequence[LogitModel],
    is_coupled: bool,
    posterior: Floats | None,
    design: Floats | None,
) -> tuple[tuple[Floats, ...], Floats, tuple[Floats, ...]]:
    """The complete information in blocks, the missing one, and the score products of each block.

    Each equation is a block, unless they are coupled into one. Only then is anything missing.

    A mixture has a `posterior`, and the `design` of its priors. Its parameters are those of each
    member and then the logit of the priors. Where clusters overlap, a change in one member can be
    made up for by the others, so errors that took the clusters as known would be too small.
    """
    rows, complete = data.rows, []
    by_member = data.weights[None] if posterior is None else data.weights * posterior.T
    for member, weights in zip(members, by_member, strict=True):
        likelihood = LogitLikelihood(member.terms, PooledRows(rows, weights))
        likelihood.guide(member.theta)
        complete += [part.to_dense() for part in exact_information(likelihood, member.theta)]
    if design is not None:
        membership = MultinomialLogit(design, len(members))
        log_odds = membership.fit(by_member.T)
        complete.append(membership.information(log_odds, data.weights))
    if is_coupled:
        complete = [linalg.block_diag(*complete)]
    missing = np.zeros(complete[0].shape if is_coupled else (0, 0))
    meats = [np.zeros_like(block) for block in complete]

    widths, places = fitting_widths(members[0].terms, rows), _slices([m.theta for m in members])
    size = batch_size(8 * sum(member.coef.size for member in members))
    for index in np.split(np.arange(len(rows)), np.arange(size, len(rows), size)):
        part = rows.take(index)
        member_scores = [
            row_scores(member, part, weights[index], widths[index], missing[place, place])
            for member, weights, place in zip(members, by_member, places, strict=True)
        ]
        scores = member_scores[0]
        if posterior is not None and design is not None:
            membership = MultinomialLogit(design[index], len(members))
            scores, lost_to_clusters = mixture_scores(
                member_scores, membership, log_odds, posterior[index], data.weights[index]
            )
            missing += lost_to_clusters
        for meat, block in zip(meats, _slices(complete), strict=True):
            meat += score_products(scores[:, block], data.squares[index])
    return tuple(complete), missing, tuple(meats)


def _slices(arrays: Sequence[Floats]) -> list[slice]:
    """Where each of the `arrays` lies if they are stacked."""
    return [slice(*ends) for ends in pairwise(np.cumsum([0, *map(len, arrays)]))]
