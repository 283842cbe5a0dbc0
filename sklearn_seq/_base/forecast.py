"""Forecasts and continuations, for the densities whose rows run in time."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from sklearn_seq._base.avoidance import follow_paths
from sklearn_seq._base.density import BaseDensity, if_it_can
from sklearn_seq._base.protocol import Ability
from sklearn_seq._data.encoding import RowsT
from sklearn_seq._data.frames import cell_index
from sklearn_seq._utils.checks import as_generator, check_number
from sklearn_seq._utils.limits import batch_size, budgets
from sklearn_seq._utils.types import Array, Floats, Ints, Seed
from sklearn_seq._utils.warn import warn
from sklearn_seq.exceptions import ApproximationWarning

# Drawing a cell takes about so many steps and bytes. A simulation is only a stand-in for the exact
# answer, so it gets a tenth of the budget of work.
_WORK_PER_CELL, _BYTES_PER_CELL = 700, 32
# These numbers of paths give a share a standard error of at most 0.016 and 0.0016.
_FEWEST_AND_MOST_PATHS = 1000, 100_000


def simulate_paths(
    density: BaseDensity[RowsT], rows: RowsT, n_labels: int, subject: str
) -> Iterator[tuple[Ints, Ints]]:
    """Yield equally many continuations of each row, in batches.

    A batch has the row that each path continues, and a line of codes for each path.
    They are drawn with a fixed seed, after a warning that opens with `subject`.
    """
    n_cells = int(rows.count_observed().sum()) + len(rows.missing_cell_rows())
    cost = n_cells * (1 + n_labels // 64)  # A draw takes time in proportion to the labels.
    affordable = budgets().work / 10 / (_WORK_PER_CELL * cost)
    n_paths = int(np.clip(affordable, *_FEWEST_AND_MOST_PATHS)) // 1000 * 1000
    warn(
        f"{subject} the share among {n_paths:,} simulated paths a row, with a standard error of at "
        f"most {0.5 / math.sqrt(n_paths):.4f}. Fewer rows at a time get more paths.",
        ApproximationWarning,
    )
    rng = np.random.default_rng(0)
    size = batch_size(_BYTES_PER_CELL * n_cells / len(rows))
    for start in range(0, len(rows) * n_paths, size):
        row = np.arange(start, min(start + size, len(rows) * n_paths)) // n_paths
        yield row, density._draw_missing(rows.take(row), rng).astype(np.int64).reshape(len(row), -1)


def simulate_forecast(
    density: BaseDensity[RowsT], rows: RowsT, steps: int, n_labels: int, first_step: int
) -> Floats:
    """Estimate the (n_rows, steps, n_labels) forecast by the shares among simulated paths."""
    subject = f"An exact forecast would take exponential time, so from step {first_step} on it is"
    counts = np.zeros(len(rows) * steps * n_labels)
    n_drawn = 0
    for row, codes in simulate_paths(density, rows, n_labels, subject):
        keys = (row[:, None] * steps + np.arange(steps)) * n_labels + codes
        counts += np.bincount(keys[codes >= 0], minlength=len(counts))  # A channel can have ended.
        n_drawn += len(row)
    return counts.reshape(len(rows), steps, n_labels) / (n_drawn // len(rows))


class ForecastingDensity(BaseDensity[RowsT]):
    """A density that continues rows. The future is a run of missing cells at the end of each."""

    @abstractmethod
    def _continued(self, X: Any, steps: int, covariates: Any) -> RowsT:
        """Encoded rows whose only MISSING cells are the `steps` after the last observed one."""

    @abstractmethod
    def _extended(self, X: Any, rows: RowsT, values: Floats) -> Any:
        """Copy `X`, continued as `rows` are, with the codes `values` in the new cells."""

    def _forecast(self, rows: RowsT, steps: int) -> Floats:
        """The posteriors of the coming cells. A family may know a faster way than `_posteriors`."""
        return self._posteriors(rows)

    def _avoidance(self, rows: RowsT, steps: int, avoided: Array) -> Floats | None:
        """Per continued row and step, the probability of no `avoided` code in the cells so far.

        `avoided` is shaped like the forecast. The result is exact, or else None.
        """
        if len(avoided) != len(rows) * steps:  # Each step has the cells of several channels.
            return None
        return follow_paths(self._next_proba, rows, steps, avoided, self._memory(rows))

    def _next_proba(self, rows: RowsT, steps: int) -> Floats:
        """The forecast of just the first of the `steps` by which the rows are continued."""
        return self._forecast(rows, steps)[::steps]

    def _memory(self, rows: RowsT) -> int | None:
        """How many of the last labels, with the covariates, decide the future; None if all may."""
        return None

    def _frame_of_steps(self, rows: RowsT, posteriors: Floats, steps: int) -> pd.DataFrame:
        """Label the posteriors, with a line per row and step, and columns for each channel."""
        frame = self._encoder.label_frame(rows, posteriors)
        proba = frame.to_numpy().reshape(len(rows) * steps, -1, frame.shape[1]).sum(axis=1)
        return pd.DataFrame(proba, columns=frame.columns)

    def _can(self, ability: Ability) -> bool:
        return ability == "forecast steps" or super()._can(ability)

    @if_it_can("forecast steps")
    def forecast_proba(self, X: Any, steps: int, covariates: Any = None) -> pd.DataFrame:
        """Return the distribution of the state 1 to `steps` steps after each row.

        Steps count from a row's last observed cell. Earlier gaps are summed out. Where that or
        the horizon would take exponential time, paths are simulated, with a warning that gives
        the error.

        Parameters
        ----------
        X : sequences, in any form that `fit` takes
            They may be of any length, zero included. For an APFA, the first columns of some rows.
        steps : int
            How many steps to look ahead.
        covariates : dict, DataFrame, list of DataFrame or array, optional
            Those of the coming steps. A dict gives each named covariate values that broadcast to
            (n_rows, steps); otherwise as in `sample`. By default they are those beside trailing
            missing states, and then stay as they last were. Clocks advance.

        Returns
        -------
        DataFrame
            Indexed by (row, step), with a column per label. Rows keep the index of `X`.

        See Also
        --------
        extend : Simulate the coming steps.
        impute_proba : The distribution of each missing cell, at its own position.

        Examples
        --------
        >>> from sklearn_seq import MarkovChain
        >>> model = MarkovChain(smoothing=0).fit(["aaab", "bbba"])
        >>> model.forecast_proba(["ba"], 2).round(2)  # doctest: +NORMALIZE_WHITESPACE
                     a     b
        row step
        0   1     0.67  0.33
            2     0.56  0.44
        """
        check_is_fitted(self)
        check_number("steps", steps, 1, integer=True)
        rows = self._continued(X, int(steps), covariates)
        frame = self._frame_of_steps(rows, self._forecast(rows, int(steps)), int(steps))
        row, step = np.divmod(np.arange(len(rows) * steps), steps)
        return frame.set_axis(cell_index(X, row, pd.Index(step + 1, name="step")))

    @if_it_can("forecast steps")
    def extend(self, X: Any, steps: int, covariates: Any = None, random_state: Seed = None) -> Any:
        """Continue each row by `steps` simulated states, from its last observed cell on.

        Parameters
        ----------
        X : sequences, in any form that `fit` takes
            They may be of any length, zero included. For an APFA, the first columns of some rows.
        steps : int
            The number of states to add to each row.
        covariates : dict, DataFrame, list of DataFrame or array, optional
            Those of the new steps, in the forms and with the defaults of `forecast_proba`.
        random_state : int, RandomState or Generator, optional
            The source of the draws.

        Returns
        -------
        DataFrame, ndarray or list
            In the form of `X`, whose cells stay as they are, earlier gaps included. A table gets
            as many more columns as its longest row needs.

        See Also
        --------
        forecast_proba : The distribution of the coming steps.

        Examples
        --------
        >>> from sklearn_seq import MarkovChain
        >>> MarkovChain(smoothing=0).fit(["abcabc"]).extend(["ab", "c"], 3)
        ['abcab', 'cabc']
        """
        check_is_fitted(self)
        check_number("steps", steps, 1, integer=True)
        rng = as_generator(random_state)
        rows = self._continued(X, int(steps), covariates)
        return self._extended(X, rows, self._draw_missing(rows, rng))
