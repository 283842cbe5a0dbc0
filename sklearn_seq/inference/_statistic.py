"""What a user's statistic returns: numbers, with or without labels."""

from typing import Any

import numpy as np
import pandas as pd

from sklearn_seq._utils.types import Floats

# In tables of coefficients and effects, these columns name an entry, even if they hold numbers.
_NAMING_COLUMNS = ("term", "label", "position")


def as_labelled(value: Any) -> Any:
    """Turn a statistic into a float, or an array, Series or frame of floats.

    Columns that name the entries join the index, or replace one that only numbers the lines.
    """
    if isinstance(value, dict):
        value = pd.Series(value)
    if isinstance(value, pd.DataFrame):
        naming = _NAMING_COLUMNS if "estimate" in value else ()
        is_number = pd.api.types.is_numeric_dtype
        names = [c for c, dtype in value.dtypes.items() if c in naming or not is_number(dtype)]
        if names:
            only_numbers_lines = value.index.names == [None] and is_number(value.index)
            value = value.set_index(names, append=not only_numbers_lines)
    try:
        if value is None or isinstance(value, str):
            raise TypeError
        numbers = np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError):
        raise TypeError(
            f"statistic must return a number, or an array, Series or frame of them; got {value!r}."
        ) from None
    return labelled_like(value, numbers)


def numbers_in_order(value: Any, reference: Any) -> Floats:
    """Put the entries of `value` in their places in `reference`, with NaN where one is absent."""
    value = as_labelled(value)
    if isinstance(reference, pd.Series | pd.DataFrame):
        for axis, labels in enumerate(reference.axes):
            if not value.axes[axis].equals(labels):
                value = value.reindex(labels, axis=axis)
    if np.shape(value) != np.shape(reference):
        raise ValueError(f"statistic has shape {np.shape(value)}, not {np.shape(reference)}.")
    return np.asarray(value, dtype=np.float64)


def labelled_like(reference: Any, numbers: Floats) -> Any:
    """Give `numbers` the labels of `reference`, if that has any."""
    if isinstance(reference, pd.DataFrame):
        return pd.DataFrame(numbers, reference.index, reference.columns)
    if isinstance(reference, pd.Series):
        return pd.Series(numbers, reference.index, name=reference.name)
    return numbers if np.ndim(numbers) else float(numbers)
