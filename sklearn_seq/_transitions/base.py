"""The base class of the sequence densities that sum over gaps in a lattice."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sklearn_seq._data.labels import MISSING
from sklearn_seq._sequences import (
    ChainDensity,
    ContextWindow,
    Lattice,
    SequenceRows,
    lattices,
    with_each_latent_label,
)
from sklearn_seq._transitions.clusters import count_first_parameters
from sklearn_seq._transitions.labeller import Labeller
from sklearn_seq._utils.checks import list_some
from sklearn_seq._utils.types import Floats, Ints


class LatticeDensity(ChainDensity):
    """A sequence density that sees a window of the last few symbols.

    Its `_model` has a `window`, gives `log_proba` and `flows` for a lattice, and can `draw` rows.
    That is a `SequenceModel`, or a hidden model that is built from several.
    """

    _model: Any

    @abstractmethod
    def _matrices(self) -> dict[str, pd.DataFrame]:
        """Return the unsmoothed matrices by name, each with a distribution in every row."""

    def _declare_labels(self, labels: list[Any]) -> None:
        """Give a model that has seen no data its encoder. Its samples have 10 steps by default."""
        self._learn_encoding([[label] * 10 for label in labels], None)
        del self.n_features_in_

    def _make_window(
        self, lags: Iterable[int], n_covariates: int | None = None, extra: int = 0
    ) -> ContextWindow:
        """Return the window over these `lags` and the first `n_covariates`, by default all.

        It tells apart the positions of the opening, and `extra` more.
        """
        lags = tuple(sorted(map(int, lags)))
        n_given = self._n_given(max(lags, default=0))
        levels = tuple(len(c.alphabet) for c in self._encoder.covariates[:n_covariates])
        n_symbols = len(self._encoder.alphabet)
        last_position = n_given + extra
        return ContextWindow(
            n_symbols, lags, levels, n_given, last_position, self._encoder.absorbing
        )

    def _record_likelihood(self, value: float, n_parameters: int, n_symbols: float) -> None:
        """Set the classical figures, and warn if the data look like a misread single sequence."""
        self._warn_if_too_short(n_symbols, self._model.window.n_given)
        self.n_symbols_ = n_symbols
        self._set_likelihood(value, n_parameters, n_symbols or 1.0)

    @property
    def _labeller(self) -> Labeller:
        window = self._model.window
        covariates = self._encoder.covariates[: len(window.levels)]
        return Labeller(window, self._encoder.alphabet.to_index(), covariates)

    def _figures(self) -> dict[str, Any]:
        """Return the lines that the summaries of all these densities have."""
        return {
            "labels": len(self._encoder.alphabet),
            "covariates": list_some([c.name for c in self._labeller.covariates]) or "none",
            "symbols counted": self.n_symbols_,
        }

    def _lattices(self, rows: SequenceRows) -> Iterator[Lattice]:
        return lattices(rows, self._model.window, self._encoder.margins)

    def _log_proba(self, rows: SequenceRows) -> Floats:
        batches = self._lattices(rows.until_absorbed())
        return np.concatenate(list(map(self._model.log_proba, batches)))

    def _latent_cases(self, rows: SequenceRows) -> tuple[SequenceRows, Ints, Floats]:
        """Return a case for each way to fill the LATENT covariates, its row, and its posterior."""
        cases, origin, prior = with_each_latent_label(rows, self._encoder.margins)
        scores = np.zeros(len(cases))
        in_doubt = np.flatnonzero(rows.latent[origin].any(axis=1))
        scores[in_doubt] = self._log_proba(cases.take(in_doubt))
        # A row that is impossible in every case keeps its prior.
        scores = np.where(prior > 0, np.maximum(scores, -1e300), -np.inf)
        first_case = np.searchsorted(origin, np.arange(len(rows)))
        share = prior * np.exp(scores - np.maximum.reduceat(scores, first_case)[origin])
        return cases, origin, share / np.add.reduceat(share, first_case)[origin]

    def _with_latent_drawn(self, rows: SequenceRows, rng: np.random.Generator) -> SequenceRows:
        """Draw the LATENT covariates of each row from their posterior."""
        if not rows.latent.any():
            return rows
        cases, origin, share = self._latent_cases(rows)
        # Of exponential waiting times with these rates, each is the shortest with its own share.
        with np.errstate(divide="ignore"):
            order = np.lexsort((rng.exponential(size=len(share)) / share, origin))
        return cases.take(order[np.searchsorted(origin, np.arange(len(rows)))])

    def _posteriors(self, rows: SequenceRows) -> Floats:
        n_symbols = len(self._encoder.alphabet)
        parts = [np.empty((0, n_symbols))]
        for lattice in self._lattices(rows.take(np.unique(rows.missing_cell_rows()))):
            gaps = np.flatnonzero(lattice.rows.states == MISSING)
            flows = self._model.flows(lattice).sum(axis=1)
            parts.append(lattice.symbol_posteriors(flows, gaps, n_symbols))
        proba = np.concatenate(parts)
        proba[proba < 1e-20] = 0.0  # These come from the floor under impossible events.
        return proba

    def _count_all_parameters(self, rows: SequenceRows) -> float:
        is_full = getattr(self, "parameter_count", None) == "full"
        return float(self.n_parameters_ + count_first_parameters(rows, self._model.window, is_full))

    def _draw_rest(self, rows: SequenceRows, rng: np.random.Generator) -> SequenceRows:
        self._model.draw(rows, rng)
        return replace(rows, absorbing=self._encoder.absorbing).padded()
