"""The parameters of a double chain as tables in the user's labels."""

from collections.abc import Hashable, Iterator, Sequence

import numpy as np
import pandas as pd

from sklearn_seq._data.labels import Alphabet
from sklearn_seq._sequences import Covariate
from sklearn_seq._transitions import Labeller, LagMixture
from sklearn_seq.hidden._model import DoubleChain
from sklearn_seq.hidden._parameters import Conditional, DoubleChainParameters


class LabelledParameters:
    """`hidden` labels the hidden chain, and `channels` has a labeller for each channel's name."""

    def __init__(
        self,
        model: DoubleChain,
        parameters: DoubleChainParameters,
        alphabets: dict[Hashable, Alphabet],
        covariates: Sequence[Covariate],
    ) -> None:
        self.model, self.shape, self.parameters = model, model.structure, parameters
        states = pd.Index(np.arange(self.shape.n_states))
        hidden_covariates = [covariates[j] for j in self.shape.hidden_covariates]
        self.hidden = Labeller(self.shape.hidden, states, hidden_covariates)
        self.channels = {
            name: Labeller(window, alphabets[name].to_index(), covariates[: len(window.levels)])
            for name, window in zip(alphabets, model.windows, strict=True)
        }

    def transition_matrix(self) -> pd.DataFrame:
        hidden = self.hidden
        if self.shape.is_identity:
            return pd.DataFrame(np.eye(len(hidden.labels)), hidden.term_labels(0), hidden.labels)
        return _full_table(hidden, self.parameters.transition, 0)

    def emission_matrices(self) -> dict[Hashable, pd.DataFrame]:
        return {name: self._emission_matrix(labels, part) for name, labels, part in self._visible()}

    def matrices(self) -> dict[str, pd.DataFrame]:
        """Every conditional distribution that was estimated, by the name of its matrix."""
        matrices: dict[str, pd.DataFrame] = {}
        for prefix, labeller, part, regime in self._chains():
            if isinstance(part, LagMixture):
                named = labeller.matrices(part, regime).values()
                matrices |= {f"{prefix}, {name}": matrix for name, matrix in named}
            elif labeller is self.hidden or labeller.term_names:
                matrices[f"{prefix} transitions"] = labeller.compact_frame(part, regime)
        for name, labeller, part in self._visible():
            if not labeller.term_names:
                matrices[f"{self._prefix(name)}emissions"] = self._emission_matrix(labeller, part)
        return matrices

    def summary_tables(self) -> dict[str, pd.DataFrame]:
        parameters = self.parameters
        states = {"initial": parameters.first_state, "share of symbols": parameters.shares}
        tables = {"states": pd.DataFrame(states).rename_axis("state")}
        if self.shape.hidden.order > 1 or self.hidden.covariates:
            tables["initial distributions"] = self.hidden.compact_frame(parameters.initial, 0)
        for prefix, labeller, part, regime in self._chains():
            if isinstance(part, LagMixture):
                tables[f"{prefix}, weights"] = labeller.weights(part, regime).to_frame()
        tables |= self.matrices()
        if self.model.logits is not None:
            estimates = self.model.logits.renamed(self.model.regimes).estimates()
            by_term = estimates.pivot_table("estimate", "term", "label", sort=False)
            tables["hidden coefficients"] = by_term
        return tables

    def _visible(self) -> Iterator[tuple[Hashable, Labeller, Conditional]]:
        return zip(self.channels, self.channels.values(), self.parameters.visible, strict=True)

    def _prefix(self, channel: Hashable) -> str:
        if len(self.channels) == 1:
            return ""
        return f"{channel}, " if isinstance(channel, str) else f"channel {channel}, "

    def _chains(self) -> Iterator[tuple[str, Labeller, Conditional, int]]:
        """The hidden transitions unless they are fixed, and the visible models of each state.

        Each comes as the prefix of its name, its labeller, its parameters, and its copy in those.
        """
        if not self.shape.is_identity and self.shape.n_states > 1:
            yield "hidden", self.hidden, self.parameters.transition, 0
        for name, labeller, part in self._visible():
            for state in range(self.shape.n_states):
                yield f"{self._prefix(name)}state {state}", labeller, part, state

    def _emission_matrix(self, labeller: Labeller, part: Conditional) -> pd.DataFrame:
        tables = {m: _full_table(labeller, part, m) for m in range(self.shape.n_states)}
        matrix = pd.concat(tables, names=["state"])
        return matrix if labeller.term_names else matrix.droplevel(1)


def _full_table(labeller: Labeller, part: Conditional, regime: int) -> pd.DataFrame:
    if isinstance(part, LagMixture):
        return labeller.implied(part, regime)[0]
    return labeller.frame(part, part.proba[regime])
