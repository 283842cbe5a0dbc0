"""Starting a search from a model that is already fitted, or was given."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sklearn_seq._sequences import FIRST_LAG, FORGOTTEN, SYMBOL, with_regime
from sklearn_seq._transitions import LagMixture, start_from
from sklearn_seq._utils.smoothing import FLOOR
from sklearn_seq._utils.types import Array, Floats
from sklearn_seq.hidden._emissions import is_mixture
from sklearn_seq.hidden._likelihood import HiddenLikelihood
from sklearn_seq.hidden._model import DoubleChain
from sklearn_seq.hidden._parameters import DoubleChainParameters
from sklearn_seq.hidden._rows import Specification


class StartingModel(NamedTuple):
    """A fit to any data, in its smoothed and its unsmoothed form."""

    model: DoubleChain
    parameters: DoubleChainParameters

    def differences(self, spec: Specification) -> list[str]:
        """The arguments in which this model has another shape than `spec`."""
        old, new = self.model.structure, spec.shape
        had_visible_mtd = isinstance(self.parameters.visible[0], LagMixture)
        had_hidden_mtd = isinstance(self.parameters.transition, LagMixture)
        is_same = {
            "n_components": old.n_states == new.n_states,
            "order": old.visible.lags == new.visible.lags,
            "hidden_order": old.hidden.lags == new.hidden.lags,
            "covariates": old.visible.levels == new.visible.levels,
            "hidden_covariates": old.hidden_covariates == new.hidden_covariates,
            "visible_model": had_visible_mtd == is_mixture(spec.visible_kind, new.visible),
            "hidden_model": had_hidden_mtd == is_mixture(spec.hidden_kind, new.hidden),
        }
        return [name for name, same in is_same.items() if not same]


def starting_theta(start: StartingModel, likelihood: HiddenLikelihood) -> Floats:
    """The θ of a fitted model of the same shape."""
    blocks, fates = likelihood.ones(), start.model.fates
    visible = [
        start_from(old, channel.layout, channel.counted, channel.window)
        for old, channel in zip(start.parameters.visible, likelihood.channels, strict=True)
    ]
    for table, channel in zip(blocks.opening, likelihood.with_opening, strict=True):
        layout = channel.opening_layout
        if channel.survivors is None:
            smoothed = start.model.visible[likelihood.channels.index(channel)]
            events = channel.events[channel.opening[layout.member]]
            table[0, 1:] = smoothed.proba(with_regime(events, FORGOTTEN)) + FLOOR
        elif fates is not None and len(fates) > layout.symbol.max():
            table[0, 1:] = fates[layout.symbol] + FLOOR
    hidden = likelihood.hidden.start_from(start.parameters)
    return likelihood.normalize(blocks._replace(visible=visible, hidden=hidden).flat())


def keep_zeros(likelihood: HiddenLikelihood, allowed: Sequence[Array]) -> None:
    """Confine the search for an HMM to the `allowed` cells of its matrices.

    The first parameter of each table is the weight of its only term, and stays free.
    """
    first, moves, *emissions = allowed
    chain, mask = likelihood.hidden, likelihood.ones()
    initial, transition = mask.hidden
    initial[0, 1:] = first[chain.initial.symbol]
    events = chain.later_events[chain.transition.member]
    transition[0, 1:] = moves[events[:, FIRST_LAG], events[:, SYMBOL]]
    for copies, cells, channel in zip(mask.visible, emissions, likelihood.channels, strict=True):
        copies[:, 1:] = cells[:, channel.layout.symbol]
    likelihood.allowed = mask.flat()
    if likelihood.evaluate(likelihood.normalize(mask.flat()))[0] == -np.inf:
        raise ValueError(
            "The zeros of the model that init or warm_start starts from stay zero, and they rule "
            "out some sequences of X. Find those by its score_samples, which is -inf for them, and "
            "drop them; or put small numbers in place of the zeros."
        )
