"""Expected times and risks over the coming steps."""

from typing import Any

import numpy as np
import pandas as pd

from sklearn_seq._base.arguments import declared
from sklearn_seq._base.forecast import simulate_paths
from sklearn_seq._data.encoding import group_equal_rows
from sklearn_seq._utils.checks import check_flag, check_number, list_some
from sklearn_seq._utils.types import Array, Floats
from sklearn_seq._utils.warn import warn
from sklearn_seq.exceptions import EstimationWarning
from sklearn_seq.inspection._models import (
    codes_of_labels,
    fitted_density,
    observed_states,
)


def expected_time(
    model: Any, X: Any, steps: int, covariates: Any = None, half_step: bool = False
) -> pd.DataFrame:
    """Return the expected number of the next `steps` steps that each row spends in each state.

    Parameters
    ----------
    model : density
        Any fitted density that forecasts, or a pipeline or search that ends in one.
    X : sequences, in any form that the model takes
        The past of each row. Steps count from its last observed state.
    steps : int
        How many steps to look ahead.
    covariates : dict, DataFrame, list of DataFrame or array, optional
        Those of the coming steps, in any form that `forecast_proba` takes. By default they stay as
        they last were, and clocks go on.
    half_step : bool, default=False
        Add ½ to the current state, as life tables do: a move happens, on average, halfway between
        two steps.

    Returns
    -------
    DataFrame of shape (n_rows, n_labels)
        Rows keep the index of `X`.

    See Also
    --------
    risk : The probability of ever being in a state.
    sklearn_seq.inference.bootstrap : Gives intervals.

    References
    ----------
    Dudel, C. dtms: discrete-time multistate models in R. R package.

    Examples
    --------
    >>> from sklearn_seq import MarkovChain
    >>> model = MarkovChain.from_parameters([[0.9, 0.1], [0, 1]], labels=["alive", "dead"])
    >>> expected_time(model, [["alive"]], 200, half_step=True).round(1)
       alive   dead
    0    9.5  191.0
    """
    model, X = _forecaster(model, X)
    check_flag("half_step", half_step)
    forecast = model.forecast_proba(X, steps, covariates)
    times = forecast.to_numpy().reshape(-1, steps, forecast.shape[1]).sum(axis=1)
    table = pd.DataFrame(times, _row_index(X, len(times)), forecast.columns)
    return _with_half_step(table, model, X) if half_step else table


def risk(model: Any, X: Any, to: Any, steps: int, covariates: Any = None) -> pd.DataFrame:
    """Return the probability that each row has been in `to` after 1 to `steps` more steps.

    Only the coming steps count, and not the row's past or its current state. The result is exact
    for absorbing labels, and for any label under chains, MTD and hidden models, logit chains of
    lags alone, and mixtures of these. Other models follow every path while that is affordable, and
    beyond that simulate, with a warning that gives the error.

    Parameters
    ----------
    model : density
        Any fitted density that forecasts, or a pipeline or search that ends in one.
    X : sequences, in any form that the model takes
        The past of each row. Steps count from its last observed state.
    to : label or list of labels
        With a list, the risk is that of any of them. With channels, a label is (channel, label).
    steps : int
        How many steps to look ahead.
    covariates : dict, DataFrame, list of DataFrame or array, optional
        Those of the coming steps, in any form that `forecast_proba` takes. By default they stay as
        they last were, and clocks go on.

    Returns
    -------
    DataFrame of shape (n_rows, steps)
        Rows keep the index of `X`, and the columns are the steps from 1.

    See Also
    --------
    expected_time : The expected number of steps in each state.
    sklearn_seq.inference.bootstrap : Gives intervals.

    References
    ----------
    Dudel, C. dtms: discrete-time multistate models in R. R package.

    Examples
    --------
    >>> from sklearn_seq import MarkovChain
    >>> model = MarkovChain.from_parameters([[0.9, 0.1], [0.5, 0.5]], labels=["well", "ill"])
    >>> risk(model, [["well"]], "ill", 3).round(3)  # doctest: +NORMALIZE_WHITESPACE
    step    1     2      3
    0     0.1  0.19  0.271
    """
    model, X = _forecaster(model, X)
    check_number("steps", steps, 1, integer=True)
    steps = int(steps)
    rows = model._continued(X, steps, covariates)
    distinct, group = group_equal_rows(rows)
    rows = rows.take(distinct)
    codes = codes_of_labels(model, rows)
    targets = _check_targets(to, codes.columns.tolist())
    # For each coming cell and each code, whether that code stands for one of the targets there.
    is_target = np.zeros((len(codes), codes.to_numpy().max() + 1), dtype=bool)
    for code_by_cell in codes.to_numpy().T[[label in targets for label in codes.columns]]:
        can_hold = code_by_cell >= 0
        is_target[can_hold, code_by_cell[can_hold]] = True

    if set(targets) <= set(declared(model, "absorbing")):
        # Whoever has been in an absorbing state is still in it, so the forecast is the risk.
        proba = model._forecast(rows, steps)[:, : is_target.shape[1]]
        risks = (proba * is_target).reshape(len(rows), steps, -1).sum(axis=2)
    elif (avoidance := model._avoidance(rows, steps, is_target)) is not None:
        risks = 1 - avoidance
    else:
        risks = _simulated_risks(model, rows, steps, is_target)
    columns = pd.RangeIndex(1, steps + 1, name="step")
    return pd.DataFrame(risks[group].clip(0, 1), _row_index(X, len(group)), columns)


def _forecaster(model: Any, X: Any) -> tuple[Any, Any]:
    model, X = fitted_density(model, X)
    if not hasattr(model, "forecast_proba"):
        raise TypeError(
            f"model must be a density that forecasts, such as MarkovChain; this "
            f"{type(model).__name__} has no forecast_proba."
        )
    # Equal life tables would pass for the finding that the groups do not differ.
    if dropped := getattr(model, "_dropped_covariates", None):
        warn(
            f"Smoothing has dropped the covariate {list_some(dropped)}, so these figures hide any "
            "differences between its groups. To compare them, fit with smoothing=0.",
            EstimationWarning,
        )
    return model, X


def _row_index(X: Any, n_rows: int) -> pd.Index:
    return X.index if isinstance(X, pd.DataFrame | pd.Series) else pd.RangeIndex(n_rows)


def _with_half_step(table: pd.DataFrame, model: Any, X: Any) -> pd.DataFrame:
    times = table.to_numpy(copy=True)
    column_of = {label: j for j, label in enumerate(table.columns)}
    grids = observed_states(model, X)
    last = np.max([grid.ends() for grid in grids.values()], axis=0) - 1
    for channel, grid in grids.items():
        labels = [label if channel is None else (channel, label) for label in grid.states]
        columns = np.array([column_of.get(label, -1) for label in labels] + [-1])
        current = columns[grid.codes[np.arange(len(last)), last]]
        if (current < 0).any():
            raise ValueError(
                f"half_step adds to the current state, but row {(current < 0).argmax()} of X ends "
                "in none that the model forecasts. Give it a known state, or use half_step=False."
            )
        times[np.arange(len(last)), current] += 0.5
    return pd.DataFrame(times, table.index, table.columns)


def _check_targets(to: Any, labels: list[Any]) -> list[Any]:
    is_one = not pd.api.types.is_list_like(to) or (isinstance(to, tuple) and to in labels)
    targets = [to] if is_one else list(to)
    if not targets or any(label not in labels for label in targets):
        raise ValueError(f"to must hold some of the labels {list_some(labels, 12)}; got {to!r}.")
    return targets


def _simulated_risks(model: Any, rows: Any, steps: int, is_target: Array) -> Floats:
    """The share of simulated paths that have hit a target by each step."""
    is_target = is_target.reshape(len(rows), -1, is_target.shape[1])
    counts, n_paths = np.zeros((len(rows), steps)), np.zeros((len(rows), 1))
    subject = "An exact risk would take exponential time, so it is"
    for row, codes in simulate_paths(model, rows, is_target.shape[2], subject):
        hits = is_target[row[:, None], np.arange(codes.shape[1]), codes.clip(min=0)] & (codes >= 0)
        np.add.at(counts, row, hits.reshape(len(row), steps, -1).any(axis=2).cumsum(axis=1) > 0)
        np.add.at(n_paths, row, 1)
    return counts / n_paths
