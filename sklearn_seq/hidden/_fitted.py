"""From the maximum of a likelihood to the parameters that users see, and the smoothed model."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from sklearn_seq._optimize import Maximizer, Run
from sklearn_seq._transitions import Smoothing
from sklearn_seq.hidden._factors import EventValues
from sklearn_seq.hidden._first_step import fate_shares
from sklearn_seq.hidden._likelihood import HiddenLikelihood
from sklearn_seq.hidden._model import DoubleChain
from sklearn_seq.hidden._parameters import DoubleChainParameters


class FitSettings(NamedTuple):
    """How to search, and how to smooth the hidden chain and each channel."""

    search: Maximizer
    may_stop_early: bool
    hidden_smoothing: float | str
    visible_smoothing: Sequence[Smoothing]


class HiddenFit(NamedTuple):
    """A fitted double chain: the smoothed `model`, and the unsmoothed `parameters`.

    `total` is the weight of the counted symbols. The numbers of parameters leave out zeros.
    """

    model: DoubleChain
    parameters: DoubleChainParameters
    run: Run
    total: float
    n_visible_parameters: int
    n_hidden_parameters: int


def fit_of_run(
    likelihood: HiddenLikelihood,
    run: Run,
    counts: EventValues,
    given_value: float,
    settings: FitSettings,
) -> HiddenFit:
    """The fit at the end of `run`, where the events have the expected `counts`.

    The figures leave out the `given_value`, which lies in the first symbols after each entry.
    """
    unit, all_uses = likelihood.unit, likelihood.parameter_counts(run.theta, counts)
    theta, uses = likelihood.split(run.theta), likelihood.split(all_uses)
    emitted = counts.emissions.sum(axis=1)
    tables, smoothed, n_visible = [], [], 0
    for j, channel in enumerate(likelihood.channels):
        smoothing = settings.visible_smoothing[j]
        table, channel_model = channel.fitted(theta.visible[j], uses.visible[j], emitted, smoothing)
        tables.append(table)
        smoothed.append(channel_model)
        n_visible += sum(channel.layout.count_parameters(row, unit) for row in uses.visible[j])
    chain, smoothing = likelihood.hidden, settings.hidden_smoothing
    hidden = chain.fitted(theta.hidden, uses.hidden, counts.moves, smoothing)
    n_hidden = chain.count_parameters(uses.hidden, unit)
    shares = likelihood.use_of_states(all_uses) + 1e-300
    shares /= shares.sum()
    parameters = DoubleChainParameters(tuple(tables), hidden.initial, hidden.transition, shares)
    model = DoubleChain(likelihood.shape, tuple(smoothed), hidden.model)

    first = likelihood.channels[0]
    if first.survivors is not None:
        events, n_events = first.events[first.opening], emitted[first.opening]
        model = replace(model, fates=fate_shares(events, n_events, first.window, smoothing))
        n_visible += sum(first.opening_layout.count_parameters(n[0], unit) for n in uses.opening)
    path = [value - given_value for value in run.path]
    run = run._replace(value=run.value - given_value, path=path)
    total = likelihood.total - likelihood.summary.n_uncounted
    return HiddenFit(model, parameters, run, total, n_visible, n_hidden)


def count_all_parameters(model: DoubleChain, parameters: DoubleChainParameters) -> int:
    """The free parameters of a fit, those estimated as 0 included."""
    count = parameters.full_count(model.structure, model.windows)
    if model.fates is not None:
        count += len(model.fates) - 1
    if model.logits is not None:  # The hidden tables have stood in for the intercepts.
        count += sum(coef[1:, 1:].size for coef in model.logits.coefs)
    return count
