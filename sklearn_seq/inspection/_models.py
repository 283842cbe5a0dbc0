"""What the functions of this package need to know of a density, whatever its family."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from sklearn_seq._base.arguments import declared
from sklearn_seq._base.density import BaseDensity
from sklearn_seq._data.frames import as_frame_or_array
from sklearn_seq._data.sequences import as_sequences
from sklearn_seq._data.state_grid import StateGrid, state_grid
from sklearn_seq._utils.unwrap import unwrap_estimator
from sklearn_seq._utils.warn import held_warnings


def fitted_density(model: Any, X: Any) -> tuple[Any, Any]:
    """The density inside a pipeline or search, and `X` as it arrives there."""
    model, X = unwrap_estimator(model, X)
    if not isinstance(model, BaseDensity):
        raise TypeError(
            "model must be a fitted sklearn_seq density, or a pipeline or search that ends in one; "
            f"got {type(model).__name__}."
        )
    if not model._can("impute"):
        raise TypeError(
            "model must be able to fill in the cells of a row, but this "
            f"{type(model).__name__} has no impute. Compare its samples with the data instead."
        )
    check_is_fitted(model)
    if model._can("forecast times"):
        raise TypeError(
            "This function counts steps, and a ContinuousTimeChain has none. Use its own "
            "expected_time, transition_matrix or forecast_proba."
        )
    if declared(model, "membership_covariates") and as_sequences(X).form in ("table", "matrix"):
        X = as_frame_or_array(X)
        if isinstance(X, np.ndarray):  # Only in a frame are some columns taken to be covariates.
            X = pd.DataFrame(X, columns=getattr(model, "feature_names_in_", None))
    return model, X


def observed_states(model: Any, X: Any) -> dict[Any, StateGrid]:
    """The states of `X` by the name of their channel, which is None if there is just one."""
    if not (channels := declared(model, "channels")):
        return {None: state_grid(X, declared(model, "covariates"))}
    data, grids = as_sequences(X), {}
    for channel in channels:
        j = data.table.names.index(channel) if channel in data.table.names else channel
        name = data.table.names[j] if len(channels) > 1 else None
        grids[name] = state_grid(np.split(np.asarray(data.table.columns[j]), data.starts[1:-1]))
    return grids


def codes_of_labels(model: Any, rows: Any) -> pd.DataFrame:
    """The model's codes, with a row per missing cell of `rows` and a column per label.

    Codes can differ between cells, since a table has an alphabet for each column. The entry is -1
    where a cell cannot hold the label. The encoder already puts an array with a column per code
    under the right labels, so it is handed the codes themselves in place of probabilities.
    """
    # The posteriors of one cell show how many codes there are. The other cells are filled, so that
    # the model need not sum over them.
    first = rows.take(np.array([0]))
    all_but_one = np.where(np.arange(len(first.missing_cell_rows())) > 0, 0.0, np.nan)
    with held_warnings():
        n_codes = model._posteriors(first.filled(all_but_one)).shape[1]
    numbers = np.tile(np.arange(1.0, n_codes + 1), (len(rows.missing_cell_rows()), 1))
    return model._encoder.label_frame(rows, numbers).astype(np.int64) - 1
