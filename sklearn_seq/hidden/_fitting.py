"""Fitting a double chain: with one state, with hidden tables, or with hidden logits."""

from dataclasses import replace

import numpy as np

from sklearn_seq._data.encoding import group_equal_rows, pool_equal_rows
from sklearn_seq._optimize import Run
from sklearn_seq._partitions import PartitionedRows
from sklearn_seq._sequences import SequenceRows, channels_of
from sklearn_seq._transitions import LagMixture, TrainingEvents, fit_chain, fit_mtd
from sklearn_seq._utils.types import Floats
from sklearn_seq.hidden._emissions import is_mixture, pooled_columns
from sklearn_seq.hidden._fitted import FitSettings, HiddenFit, count_all_parameters, fit_of_run
from sklearn_seq.hidden._given import with_zeros
from sklearn_seq.hidden._hidden_chain import HiddenChain
from sklearn_seq.hidden._identification import warn_if_unidentified, warn_of_empty_steps
from sklearn_seq.hidden._likelihood import HiddenLikelihood
from sklearn_seq.hidden._logit_covariates import LogitCovariates
from sklearn_seq.hidden._logit_fit import fit_logits
from sklearn_seq.hidden._model import DoubleChain
from sklearn_seq.hidden._parameters import Conditional, DoubleChainParameters
from sklearn_seq.hidden._rows import Specification
from sklearn_seq.hidden._search import search_afresh, search_from
from sklearn_seq.hidden._starts import StartingModel, keep_zeros, starting_theta
from sklearn_seq.hidden._trellis import build_trellis


def fit_double_chain(
    spec: Specification,
    covariates: LogitCovariates,
    rows: SequenceRows,
    weights: Floats,
    partitions: PartitionedRows | None,
    start: StartingModel | None,
    settings: FitSettings,
) -> HiddenFit:
    """Fit the weighted `rows`, or the `partitions` of which they are a sample."""
    rows, weights = pool_equal_rows(rows.until_absorbed(), weights)
    has_zeros = start is not None and start.parameters.allowed is not None
    if spec.shape.n_states == len(spec.windows) == 1 and not has_zeros:
        data = partitions or PartitionedRows.in_one_block(channels_of(rows)[0], weights)
        return _fit_one_state(spec, rows, data, start, settings)

    has_logits = spec.hidden_kind == "logit" and spec.shape.n_states > 1
    if has_logits:
        rows = covariates.with_regressors(rows)
        # The fit without covariates shares its work on adjacent rows whose symbols begin alike.
        _, group = group_equal_rows(replace(rows, numbers=np.empty((0, 0))))
        order = np.argsort(group, kind="stable")
        rows, weights = rows.take(order), weights[order]
    if partitions is None:
        likelihood = HiddenLikelihood(spec, rows, weights)
    else:
        likelihood = HiddenLikelihood.in_blocks(spec, rows, weights, partitions)
    check_identification = not warn_of_empty_steps(likelihood) and spec.shape.n_states > 1
    if has_logits and likelihood.total:
        return fit_logits(likelihood, covariates, start, settings, check_identification)
    return _fit_tables(likelihood, start, settings, check_identification)


def _fit_tables(
    likelihood: HiddenLikelihood,
    start: StartingModel | None,
    settings: FitSettings,
    check_identification: bool,
) -> HiddenFit:
    allowed = None if start is None else start.parameters.allowed
    if not likelihood.total:  # No symbol is counted, so every distribution is uniform.
        run = Run(likelihood.normalize(likelihood.ones().flat()), 0.0, [0.0], True)
    elif start is None:
        run = search_afresh(likelihood, settings.search, settings.may_stop_early)
    else:
        if allowed is not None:
            keep_zeros(likelihood, allowed)
        run = search_from(likelihood, settings.search, starting_theta(start, likelihood))

    proba = likelihood.probabilities(run.theta)
    given_value = likelihood.given_value(likelihood.trellis, proba) if likelihood.total else 0.0
    fit = fit_of_run(likelihood, run, likelihood.event_counts(run.theta)[1], given_value, settings)
    if allowed is not None:
        parameters = replace(fit.parameters, allowed=allowed)
        fit = fit._replace(model=with_zeros(fit.model, allowed), parameters=parameters)
    if check_identification and fit.total:
        sample, n_free = likelihood.sample, count_all_parameters(fit.model, fit.parameters)
        warn_if_unidentified(sample, sample, run, settings.search.tol, n_free)
    return fit


def _fit_one_state(
    spec: Specification,
    rows: SequenceRows,
    data: PartitionedRows,
    start: StartingModel | None,
    settings: FitSettings,
) -> HiddenFit:
    """Fit the visible model as its own estimator would, beside a hidden chain that does nothing."""
    window, search, smoothing = spec.shape.visible, settings.search, settings.visible_smoothing[0]
    columns = pooled_columns(spec.visible_kind, window)
    training = TrainingEvents(data, window, spec.margins, columns)
    table: Conditional
    if not is_mixture(spec.visible_kind, window):
        chain = fit_chain(training, smoothing, search.tol, search.max_iter)
        visible, table, run, n_parameters = chain.model, chain.table, chain.run, chain.n_parameters
    else:
        init = "best" if start is None else start.parameters.visible[0]
        assert isinstance(init, str | LagMixture)
        mtd = fit_mtd(training, spec.visible_kind == "mtd", init, search, smoothing)
        assert isinstance(mtd.model.body, LagMixture)
        visible, table, run, n_parameters = mtd.model, mtd.model.body, mtd.run, mtd.n_parameters

    events = build_trellis(spec.lattice(rows), spec.shape).events
    idle = HiddenChain(events, spec.shape.hidden, spec.hidden_kind)
    uniform = [1 / part.totals(np.ones((1, part.size))) for part in idle.layouts]
    hidden = idle.fitted(uniform, uniform, np.ones(len(events)), 1.0)
    parameters = DoubleChainParameters((table,), hidden.initial, hidden.transition, np.ones(1))
    model = DoubleChain(spec.shape, (visible,), hidden.model)
    return HiddenFit(model, parameters, run, training.total, n_parameters, 0)
