"""The data beside simulations of them."""

from typing import Any

import numpy as np
import pandas as pd

from sklearn_seq._data.resampling import Units
from sklearn_seq._utils.checks import as_generator, check_number, check_weights
from sklearn_seq._utils.limits import check_memory, check_work
from sklearn_seq._utils.types import Floats, Ints, Seed
from sklearn_seq.inspection._models import fitted_density, observed_states
from sklearn_seq.inspection._simulation import Simulator
from sklearn_seq.inspection._statistics import measure, name_statistics

_BYTES_PER_CELL = _WORK_PER_CELL = 100


def check_fit(
    model: Any,
    X: Any,
    n_simulations: int = 200,
    random_state: Seed = None,
    *,
    sample_weight: Any = None,
) -> pd.DataFrame:
    """Compare the data with data that are simulated from the model.

    Each simulation has the rows of `X`, with their covariates, weights, gaps, entries and ends.
    A row that was absorbed is followed on as the others were. A figure far outside its bounds is
    something that the model misses. By chance, up to one in twenty lies just outside.

    Parameters
    ----------
    model : density
        Any fitted density of labels, or a pipeline or search that ends in one.
    X : sequences, in any form that the model takes
        Usually the training data. For other data the bounds are somewhat too narrow, as they leave
        out the error of the fit.
    n_simulations : int, default=200
        How many data sets to draw.
    random_state : int, RandomState or Generator, optional
        Seeds the simulations.
    sample_weight : array-like of shape (n_rows,), optional
        Counts or survey weights, as the model's `weight_type` says. Each counted case is simulated.

    Returns
    -------
    DataFrame
        The `observed` figure, and the `lower` and `upper` bounds of 95% of the simulations,
        indexed by (statistic, item). With channels, a statistic begins with its channel's name.

        - "share of <label>", by step: among the rows that are observed then, or absorbed by then.
        - "changes", by their number: the share of the rows that are seen at least twice.
        - "spell length", by the number of observed steps: the share of the spells.
        - "mean spell", by label: the mean number of observed steps in a spell.
        - "never moves", by label: the share of the rows seen at least twice that show only it.

    See Also
    --------
    sklearn_seq.plotting.plot_fit : Draws the result.

    Examples
    --------
    Half of these rows never move, which a first-order chain cannot explain.

    >>> from sklearn_seq import MarkovChain
    >>> X = ["aaaaaaaa", "aaaaaaaa", "abbabaab", "babbaaba"] * 50
    >>> table = check_fit(MarkovChain().fit(X), X, random_state=0)
    >>> table.loc[("never moves", "a")].round(1).to_dict()
    {'observed': 0.5, 'lower': 0.1, 'upper': 0.1}
    """
    model, X = fitted_density(model, X)
    check_number("n_simulations", n_simulations, 2, integer=True)
    rng = as_generator(random_state)
    n_rows = len(model._encode(X))
    units = Units.of(check_weights(sample_weight, n_rows), None, model._declared_weight_type())
    grids = observed_states(model, X)
    steps = next(iter(grids.values())).positions.tolist()
    n_cells = float(units.counts.sum()) * len(steps) * len(grids)
    check_memory(_BYTES_PER_CELL * n_cells, "A simulation", "Pass a sample of the cases.")
    remedy = "Lower n_simulations, or pass a sample of the cases."
    check_work(_WORK_PER_CELL * n_cells * n_simulations, "The simulations", remedy)

    simulator = Simulator(model, X, grids)
    index = np.repeat(np.arange(n_rows), units.counts)
    weights = units.weights[index]

    def figures(states: Ints) -> Floats:
        is_absorbing = simulator.is_absorbing[:-1]
        return np.concatenate([measure(own.T, weights, is_absorbing) for own in states.T])

    observed = figures(simulator.data[index])
    drawn = [figures(simulator.simulate(index, weights, rng)) for _ in range(n_simulations)]
    bounds = pd.DataFrame(np.array(drawn)).quantile([0.025, 0.975]).to_numpy()
    table = pd.DataFrame({"observed": observed, "lower": bounds[0], "upper": bounds[1]})
    table.index = _name_figures(simulator.labels, steps, list(grids))
    return table[table["observed"].notna() & table.any(axis=1)]


def _name_figures(labels: list[Any], steps: list[Any], channels: list[Any]) -> pd.MultiIndex:
    if len(channels) == 1:
        names = name_statistics(labels, steps)
    else:
        own = name_statistics([label for _, label in labels], steps)
        names = [(f"{channel}: {name}", item) for channel in channels for name, item in own]
    levels = [pd.Series(level, dtype=object) for level in zip(*names, strict=True)]
    # Levels in their order of appearance keep the index sorted, so that look-ups draw no warning.
    codes, uniques = zip(*(level.factorize() for level in levels), strict=True)
    return pd.MultiIndex(uniques, codes, names=["statistic", "item"])
