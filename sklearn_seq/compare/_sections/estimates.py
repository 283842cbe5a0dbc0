"""Means and shares with 95% intervals that allow for weights, groups and repeated steps."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, stats

from sklearn_seq._utils.types import Floats, Ints
from sklearn_seq._utils.warn import held_warnings, warn
from sklearn_seq.compare._study import Study
from sklearn_seq.inference import bootstrap
from sklearn_seq.markov import MarkovChain

MOST_STATES_WITH_GAPS = 24
"""With more states than this, gaps are not summed out for the findings: that would be slow."""
N_RESAMPLES = 40
"""So few give a standard error to about a tenth, which the t intervals allow for."""


def tally(study: Study, row: Ints, item: Ints, n_items: int) -> Any:
    """The sparse (n_rows, n_items) matrix of how often each row has each item."""
    shape = len(study.grid.codes), n_items
    return sparse.csr_array((np.ones(len(row)), (row, item)), shape=shape)


def ratios(study: Study, numerators: Any, denominators: Any = None) -> pd.DataFrame:
    """For each column, the ratio of the weighted sums over the rows; by default, the mean.

    The error is that of a ratio estimator, from the residuals of the independent units: sequences,
    or groups of them. `n` is the unweighted denominator, and `units` counts those that add to it.
    """
    if denominators is None:
        denominators = np.tile(study.has_state[:, None], numerators.shape[1])
    units = study.units
    to_units = sparse.csr_array((units.weights, (units.of_row, np.arange(len(study.weights)))))
    y = to_units @ sparse.csr_array(numerators)
    x = to_units @ sparse.csr_array(denominators)
    total = units.counts @ x
    n_units = units.counts @ (x > 0)
    with np.errstate(invalid="ignore", divide="ignore"):
        estimate = (units.counts @ y) / total
        residuals = y - x * np.nan_to_num(estimate)
        variance = (units.counts @ residuals**2) / total**2 * n_units / (n_units - 1)
    columns = {"estimate": estimate, "std_error": np.sqrt(variance)}
    return pd.DataFrame(columns | {"n": study.cases @ denominators, "units": n_units})


def with_mean_interval(table: pd.DataFrame, degrees: Any = None) -> pd.DataFrame:
    """Add a t interval to means that cannot be negative.

    By default the `degrees` of freedom follow from the number of independent units.
    """
    degrees = table["units"] - 1 if degrees is None else degrees
    half = stats.t.ppf(0.975, degrees) * table["std_error"]
    lower = (table["estimate"] - half).clip(lower=0)
    return table.assign(lower=lower, upper=table["estimate"] + half).drop(columns="units")


def with_share_interval(table: pd.DataFrame, degrees: float = np.inf) -> pd.DataFrame:
    """Add Wilson's interval to shares, for their effective number of trials.

    That is the number of independent trials that would give the same standard error, and at most
    `n`. A share of 0 or 1 has an error of 0, so the number of units is taken instead. An error that
    comes from few resamples has finite `degrees` of freedom.
    """
    p, error = table["estimate"].clip(0, 1), table["std_error"]
    has_error = (p * (1 - p) > 1e-9) & (error > 0)
    n = (p * (1 - p) / error**2).clip(upper=table["n"].clip(lower=1))
    n = n.where(has_error, table["units"].clip(lower=1))
    z = stats.t.ppf(0.975, degrees)
    middle = p + z**2 / (2 * n)
    half = z * np.sqrt(p * (1 - p) / n + z**2 / (4 * n**2))
    lower, upper = ((middle + sign * half) / (1 + z**2 / n) for sign in (-1, 1))
    return table.assign(lower=lower.round(12), upper=upper.round(12)).drop(columns="units")


def from_chain(
    study: Study, statistic: Callable[[Any], Floats], seed: int, **settings: Any
) -> pd.DataFrame:
    """A statistic of a first-order chain of the states alone, with its error by the bootstrap."""
    with held_warnings() as held:
        result = bootstrap(
            MarkovChain(**settings, **study.arguments(covariates=False)),
            study.states,
            statistic,
            N_RESAMPLES,
            groups=study.groups,
            sample_weight=study.sample_weight,
            random_state=seed,
        )
    for message, category in held:
        # A resample lacks a third of the rows, so its thin steps say nothing of the data's.
        if not re.match(r"In \d+ of \d+ resamples", message):
            warn(message, category)
    return pd.DataFrame({"estimate": result.estimate, "std_error": result.std_error})
