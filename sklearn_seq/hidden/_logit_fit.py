"""Fitting a double chain whose hidden chain is a set of logits."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from sklearn_seq._regression import warn_of_extremes, warn_of_separation
from sklearn_seq._utils.blas import one_blas_thread
from sklearn_seq._utils.types import Floats
from sklearn_seq.hidden._fitted import FitSettings, HiddenFit, count_all_parameters, fit_of_run
from sklearn_seq.hidden._identification import ROUGH_TOL, warn_if_unidentified
from sklearn_seq.hidden._likelihood import HiddenLikelihood
from sklearn_seq.hidden._logit_covariates import LogitCovariates
from sklearn_seq.hidden._logit_likelihood import HiddenLogitLikelihood, never_happens
from sklearn_seq.hidden._logits import LogitTrellis
from sklearn_seq.hidden._search import search_afresh
from sklearn_seq.hidden._starts import StartingModel, starting_theta

# The starts that race with the covariates, for each state after the first: more states have more
# local maxima. The estimator documents this number.
_STARTS_PER_STATE = 4


@one_blas_thread()
def fit_logits(
    tables: HiddenLikelihood,
    covariates: LogitCovariates,
    start: StartingModel | None,
    settings: FitSettings,
    check_identification: bool,
) -> HiddenFit:
    """Maximise the likelihood of the rows of `tables`, with logits in place of its hidden tables.

    An iteration without covariates is many times cheaper. So the usual starts race there, and
    their winner races with a few random ones that have the covariates from the beginning. Those
    find the states that only the covariates reveal.
    """
    search, trellis = settings.search, LogitTrellis(tables.rows.lattice, tables.shape)
    designs = covariates.learn_designs(trellis.steps, tables.rows.step_weights)
    likelihood = HiddenLogitLikelihood(tables, trellis, designs)
    if start is None:
        rough_search = replace(search, tol=max(search.tol, ROUGH_TOL))
        rough = search_afresh(tables, rough_search, may_stop_early=True)
        n_starts = _STARTS_PER_STATE * (tables.shape.n_states - 1)
        run = search.maximize(likelihood, [likelihood.without_effects(rough.theta)], n_starts)
    else:
        run = search.maximize(likelihood, [_theta_of(start, likelihood)], 1)

    proba, coefs = likelihood.split(run.theta)
    counts = likelihood.event_counts(run.theta)[1]
    outcomes, table_counts = likelihood.outcome_counts(counts), likelihood.table_counts(counts)
    warn_of_extremes(
        (design.terms, regression.design, np.ones(len(regression.design)))
        for design, regression in zip(designs, likelihood.regressions[:2], strict=True)
    )
    _warn_if_separated(likelihood, coefs, outcomes)

    given_value = tables.given_value(trellis, likelihood.probabilities(run.theta))
    fit = fit_of_run(tables, run._replace(theta=proba), table_counts, given_value, settings)
    mass = 1.0 if isinstance(settings.hidden_smoothing, str) else settings.hidden_smoothing
    borrowed = np.array([mass / (n.sum() + mass + 1e-300) for n in outcomes])
    model = replace(fit.model, logits=likelihood.logits(coefs, borrowed))
    if check_identification:
        n_free = count_all_parameters(model, fit.parameters)
        warn_if_unidentified(likelihood, tables, run, search.tol, n_free)
    return fit._replace(model=model, n_hidden_parameters=sum(coef.size for coef in coefs))


def _theta_of(start: StartingModel, likelihood: HiddenLogitLikelihood) -> Floats:
    if start.parameters.allowed is not None:
        raise ValueError(
            "The model that init starts from has zeros, which hidden_model='logit' cannot keep. "
            "Put small numbers in their place."
        )
    proba, model = starting_theta(start, likelihood.tables), start.model
    if model.logits is None:
        return likelihood.without_effects(proba)
    if model.logits.designs[0].names != likelihood.designs[0].names:
        raise ValueError(
            "The model that init or warm_start starts from differs in 'hidden_covariates'. Use the "
            "same values for both, or start afresh."
        )
    return likelihood.like(proba, model.logits.renamed(model.regimes))


def _warn_if_separated(
    likelihood: HiddenLogitLikelihood, coefs: Sequence[Floats], outcomes: Sequence[Floats]
) -> None:
    """Name the covariates that rule an outcome out, unless that outcome never happens at all.

    A term that separates all cases leaves the others open too, so the largest effect comes first.
    """
    found: list[tuple[float, Hashable]] = []
    for number, (coef, counts) in enumerate(zip(coefs, outcomes, strict=True)):
        separation = likelihood.regressions[number].find_separation(coef, counts.sum(axis=1))
        is_separating = separation.is_unbounded & ~never_happens(counts)
        is_separating[0] = False  # That is the intercept.
        terms = likelihood.designs[number > 0].terms
        found += [(abs(coef[j, k]), terms[j]) for j, k in np.argwhere(is_separating)]
    if found:
        names = dict.fromkeys(term for _, term in sorted(found, key=lambda pair: -pair[0]))
        remedy = "Merge rare levels, or drop the first covariate named from hidden_covariates."
        warn_of_separation("first hidden state or move", names, remedy)
