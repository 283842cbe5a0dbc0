"""The base class of the densities over sequences of any length."""

from abc import abstractmethod
from bisect import bisect
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from sklearn_seq._base.completion import missing_cells_of
from sklearn_seq._base.flat import FlatModel
from sklearn_seq._base.forecast import ForecastingDensity, simulate_forecast
from sklearn_seq._base.late_entry import draw_entrants
from sklearn_seq._base.protocol import Ability
from sklearn_seq._data.encoding import group_equal_rows
from sklearn_seq._data.sequences import Sequences, as_sequences, find_channels
from sklearn_seq._data.words import warn_if_words
from sklearn_seq._partitions import PartitionedRows, RowBlock
from sklearn_seq._sequences.absorbing import warn_if_revived, warn_of_wasted_state
from sklearn_seq._sequences.channel_encoding import ChannelEncoder, select_channels
from sklearn_seq._sequences.encoding import SequenceEncoder
from sklearn_seq._sequences.events import ContextWindow
from sklearn_seq._sequences.future import aligned_with, blank_rows, check_by_name, continued_rows
from sklearn_seq._sequences.lattice import counted_transitions
from sklearn_seq._sequences.misreading import (
    warn_of_channel_tables,
    warn_of_unequal_starts,
    warn_of_unused_channels,
)
from sklearn_seq._sequences.rows import SequenceRows
from sklearn_seq._utils.checks import as_generator, check_number, check_weights
from sklearn_seq._utils.types import Array, Floats, Seed
from sklearn_seq._utils.warn import warn
from sklearn_seq.exceptions import InputWarning


class SequenceDensity(ForecastingDensity[SequenceRows]):
    """A density of sequences, with one alphabet for all positions.

    It reads and writes the user's data, and forecasts. A family supplies the probabilities, and
    has the four arguments `smoothing`, `categories`, `handle_unknown` and `missing`, or constants
    of those names. The arguments that have a default here are optional.

    If the family takes `absorbing`, its probabilities must hold such a label for good. It fits and
    scores `rows.until_absorbed()`, since the cells after that are certain.
    """

    _saves = {"model": "_model", "sampling_encoder": "_sampling_encoder"}
    _encoder: SequenceEncoder
    # Whether covariates of numeric dtype stay numbers, in `rows.numbers`, or become labels.
    _takes_numbers = False
    _sampling_encoder: SequenceEncoder | None = None
    absorbing: Any = None
    channels: Any = None
    clocks: Any = None
    covariates: Any = None
    smoothing: float | str
    categories: Any
    handle_unknown: str
    missing: str

    @property
    def categories_(self) -> Array:
        """The labels of the states, in the order that probabilities use."""
        check_is_fitted(self)
        return self._encoder.alphabet.to_array()

    @property
    def covariate_categories_(self) -> dict[Hashable, Array]:
        """The labels of each covariate, by name."""
        check_is_fitted(self)
        return {c.name: c.alphabet.to_array() for c in self._encoder.covariates}

    def sample(  # type: ignore[override]
        self,
        n_samples: int = 1,
        length: int | None = None,
        covariates: Any = None,
        random_state: Seed = None,
    ) -> Any:
        """Draw sequences from the smoothed model.

        Parameters
        ----------
        n_samples : int, default=1
            The number of sequences.
        length : int, optional
            By default that of `covariates`, or else drawn from the lengths seen in fit.
        covariates : dict, DataFrame, list of DataFrame or array, optional
            A dict gives each named covariate values that broadcast to (n_samples, length). A
            frame or (T, c) array serves all samples; a list or (n, T, c) array has one for each.
            After a fit to a wide frame, a flat list or a frame of `n_samples` rows has a value
            for each sample. What is not given is drawn like the training data. A clock with one
            value starts there, and advances.
        random_state : int, RandomState or Generator, optional
            The source of the draws.

        Returns
        -------
        DataFrame, ndarray or list
            In the labels and the form of the training data, with the covariates in use. If those
            differ in length, a sample stops at an absorbing label; otherwise it repeats it.

        See Also
        --------
        extend : Continue given sequences.

        Examples
        --------
        >>> from sklearn_seq import MarkovChain
        >>> MarkovChain(smoothing=0).fit(["abcabc"]).sample(2, length=4)
        ['abca', 'abca']
        """
        check_is_fitted(self)
        check_number("n_samples", n_samples, 1, integer=True)
        rng = as_generator(random_state)
        return self._encoder.decode(self._sample_rows(n_samples, rng, length, covariates))

    def predict_next_proba(self, X: Any, covariates: Any = None) -> pd.DataFrame:
        """Forecast the symbol that follows each sequence.

        Parameters
        ----------
        X : sequences, in any form that `fit` takes
            They may be of any length, zero included. Each ends at its last observed state.
        covariates : dict, optional
            The covariates of the next step by name: one value, or one per sequence. By default
            they are those beside the first trailing missing state, or else the last ones, from
            which clocks advance.

        Returns
        -------
        DataFrame of shape (n_sequences, n_labels)
            A distribution in each row.

        See Also
        --------
        forecast_proba : Forecast several steps.

        Examples
        --------
        >>> from sklearn_seq import MarkovChain
        >>> MarkovChain(smoothing=0).fit(["aaab", "bbba"]).predict_next_proba(["ba"]).round(2)
              a     b
        0  0.67  0.33
        """
        check_is_fitted(self)
        rows = self._encode(X)
        # One trailing missing state is the way to give the covariates of the next step.
        if (rows.lengths - rows.ends() > bool(self._encoder.all_covariates)).any():
            warn(
                "Trailing missing cells are taken as padding, so this is the forecast for the step "
                "after each row's last observed state, not after its last cell. Use "
                "forecast_proba(X, steps), which counts from there and looks further ahead.",
                InputWarning,
            )
        check_by_name(covariates)
        rows = continued_rows(self._encoder, rows, 1, aligned_with(X, covariates, 1))
        frame = self._frame_of_steps(rows, self._posteriors(rows), 1)
        return frame.set_axis(X.index) if isinstance(X, pd.DataFrame | pd.Series) else frame

    @abstractmethod
    def _posteriors(self, rows: SequenceRows) -> Floats:
        """See `Member`. Forecasts, imputations and, by default, samples all follow from it."""

    def _can_sum_out(self, rows: SequenceRows) -> bool:
        """Whether `_exact_forecast` is exact for these rows, at a bearable cost."""
        return True

    def _draw_rest(self, rows: SequenceRows, rng: np.random.Generator) -> SequenceRows:
        """Draw the missing states that follow the known ones. `rows` may be overwritten.

        The default asks for the posteriors once for each step, so most families have a faster way.
        """
        rows = replace(rows, absorbing=self._encoder.absorbing)
        return rows.filled(self._draw_missing(rows, rng))

    def _channels(self, data: Sequences) -> list[int]:
        """The columns of `data` that the model takes as covariates."""
        return find_channels(data, self.covariates, "covariates")

    def _taken_as_numbers(self, channels: list[int]) -> list[int]:
        """Those of the columns of the covariates in which numbers stay numbers."""
        return channels if self._takes_numbers else []

    def _learn_encoding(self, X: Any, sample_weight: Any) -> tuple[SequenceRows, Floats]:
        data = as_sequences(X)
        weights = check_weights(sample_weight, len(data))
        for name in ("n_features_in_", "feature_names_in_", "_sampling_encoder"):
            self.__dict__.pop(name, None)
        if data.form in ("table", "matrix"):
            self.n_features_in_ = int(data.starts[1])
        # scikit-learn refuses names of mixed types, such as years beside "sex".
        if data.form == "table" and all(type(name) is str for name in data.table.names):
            self.feature_names_in_ = np.array(data.table.names, dtype=object)
        warn_if_words(X)
        if self.late_entry or not getattr(self, "homogeneous", True):
            warn_of_unequal_starts(X)

        kind = SequenceEncoder
        if self.channels is not None:
            kind, data = ChannelEncoder, select_channels(data, self.channels, self.absorbing)
        columns = self._channels(data)
        if self.covariates is None and self.channels is None:
            warn_of_channel_tables(data)
            if not columns:
                warn_of_unused_channels(data)
        self._encoder, rows = kind.learn(
            data,
            weights,
            columns,
            categories=self._declared_categories(),
            missing=self.missing,
            handle_unknown=self.handle_unknown,
            smoothing=self.smoothing,
            as_numbers_in=self._taken_as_numbers(columns),
            absorbing=self.absorbing,
            clocks=self.clocks,
        )
        return rows, weights

    def _can(self, ability: Ability) -> bool:
        return ability == "vary length" or super()._can(ability)

    def _obstacle_in_design(self) -> str:
        """What in the study's design keeps any family from fitting block by block."""
        if self.late_entry:
            return "late_entry"
        return "" if self.clocks is None else "clocks"

    def _learn_totals(self, data: PartitionedRows) -> None:
        self._encoder = self._encoder.with_totals(*data.blocks.sum(_totals, self._encoder))

    def _declared_categories(self) -> Any:
        return self.categories

    def _encode(self, X: Any) -> SequenceRows:
        return self._encoder.encode(X, by_position=not getattr(self, "homogeneous", True))

    def _fit_weighted(self, rows: SequenceRows, weights: Floats) -> None:
        """Fit, and warn if the model leaves a label that the data never do."""
        super()._fit_weighted(rows, weights)
        codes, alphabet = self._encoder.never_left, self._encoder.alphabet
        if codes and self._is_hidden_markov_model() and len(alphabet) > len(codes) + 1:
            warn_of_wasted_state(rows, codes, alphabet)
        elif codes:
            warn_if_revived(self._log_proba, rows, weights, codes, alphabet)

    def _is_hidden_markov_model(self) -> bool:
        """Whether the model remembers the past through its hidden states alone."""
        return False

    def _has_own_start(self) -> bool:
        """This is safe for any model: if it has one after all, late entry only takes longer."""
        return False

    def _continued(self, X: Any, steps: int, covariates: Any) -> SequenceRows:
        given = aligned_with(X, covariates, steps)
        return continued_rows(self._encoder, self._encode(X), steps, given)

    def _extended(self, X: Any, rows: SequenceRows, values: Floats) -> Any:
        return self._encoder.extended(X, rows, values)

    def _forecast(self, rows: SequenceRows, steps: int) -> Floats:
        """Exact for as many steps as that is affordable, the first at least; then simulated."""
        member, group = group_equal_rows(rows)
        rows = rows.take(member)
        if steps == 1 or self._can_sum_out(rows):
            return self._exact_forecast(rows)[missing_cells_of(rows, group)]

        def up_to(step: int) -> SequenceRows:
            return rows.shortened(rows.lengths - steps + step)

        n_exact = 1 + bisect(range(2, steps), False, key=lambda h: not self._can_sum_out(up_to(h)))
        exact = self._exact_forecast(up_to(n_exact))
        n_labels = exact.shape[1]
        n_cells = len(rows.missing_cell_rows()) // len(rows)  # A step has one for each channel.
        proba = simulate_forecast(self, rows, n_cells, n_labels, n_exact + 1)
        proba[:, : len(exact) // len(rows)] = exact.reshape(len(rows), -1, n_labels)
        return proba[group].reshape(-1, n_labels)

    def _next_proba(self, rows: SequenceRows, steps: int) -> Floats:
        return self._forecast(rows.shortened(rows.lengths - steps + 1), 1)

    def _exact_forecast(self, rows: SequenceRows) -> Floats:
        """The posteriors of continued rows, for which `_can_sum_out` holds."""
        return self._posteriors(rows)

    def _count_observations(self, rows: SequenceRows) -> Array:
        return rows.count_known()

    def _with_labels_erased(self, rows: SequenceRows) -> SequenceRows | None:
        return rows.trimmed().blanked()

    def _rough_model(self, rows: SequenceRows) -> FlatModel | None:
        """A chain of order 1 for each channel."""
        levels = tuple(len(covariate.alphabet) for covariate in self._encoder.covariates)
        window = ContextWindow(len(self._encoder.alphabet), (1,), levels, 1, 1)
        return counted_transitions(rows, window)

    def _learn_sampling(self, rows: SequenceRows, weights: Floats) -> None:
        self._sampling_encoder = self._encoder.describing(rows, weights)

    def _sample_rows(
        self,
        n_samples: int,
        rng: np.random.Generator,
        length: int | None = None,
        covariates: Any = None,
    ) -> SequenceRows:
        encoder = self._sampling_encoder or self._encoder

        def draw() -> SequenceRows:
            return self._draw_rest(blank_rows(encoder, n_samples, length, covariates, rng), rng)

        rows = draw_entrants(draw) if self._has_late_entry() else draw()
        return rows.until_absorbed() if self._encoder.is_ragged else rows


def _totals(block: RowBlock, encoder: SequenceEncoder) -> tuple[float, tuple[Floats, ...]]:
    return encoder.totals(*block.unpack())
