"""Telling a rare label that fit never saw from data that are coded in another way."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sklearn_seq._data.labels import UNKNOWN, Alphabet, FactorizedColumn
from sklearn_seq._utils.checks import list_some
from sklearn_seq._utils.types import Ints
from sklearn_seq._utils.warn import warn
from sklearn_seq.exceptions import InputWarning

# So many unknown cells without a known one in all of X are no chance. One column of a few rows, as
# in a small fold, can well hold only a rare label, so there it takes more.
_FEWEST_CELLS, _FEWEST_IN_COLUMN = 3, 10


def warn_of_unknown_labels(
    columns: Sequence[FactorizedColumn], alphabets: Sequence[Alphabet], codes: Ints
) -> None:
    """Unknown labels are summed out, so a model that knows none of them returns its prior.

    A few beside known ones are to be expected in new data, unless they only spell a known label in
    another way, as "1" does 1. `codes` has a column for each of `columns`.
    """
    is_unknown = codes == UNKNOWN
    if not is_unknown.any():
        return
    n_unknown = is_unknown.sum(axis=0)
    has_known = codes.max(axis=0) >= 0
    affected = np.flatnonzero(n_unknown).tolist()
    unknown = {j: columns[j].used_values(is_unknown[:, j]) for j in affected}
    misspelt = [j for j in affected if _spellings(unknown[j]) & _spellings(alphabets[j].labels)]
    foreign = [j for j in affected if n_unknown[j] >= _FEWEST_IN_COLUMN and not has_known[j]]
    if n_unknown.sum() >= _FEWEST_CELLS and not has_known.any():
        suspects, problem = affected, "No label in X is among those seen in fit"
    elif misspelt:
        suspects = misspelt
        problem = "Some labels in X differ from those of fit only in type or spelling"
    elif foreign:
        suspects = foreign
        names = list_some(columns[j].name for j in foreign)
        problem = f"No label in column {names} is among those seen in fit"
    else:
        return
    in_x = dict.fromkeys(label for j in suspects for label in unknown[j])
    in_fit = dict.fromkeys(label for j in suspects for label in alphabets[j].labels)
    warn(
        f"{problem}: X has {list_some(in_x)}, and fit had {list_some(in_fit)}. Such cells say "
        "nothing to the model. Check their type and spelling, and that the columns are where they "
        "were in fit, or declare the new labels in categories.",
        InputWarning,
    )


def _spellings(labels: Sequence[Any]) -> set[float | str]:
    """What is left of the labels without their type, their case and the spaces around them."""
    spellings: set[float | str] = set()
    for label in labels:
        try:
            spellings.add(float(label))
        except (TypeError, ValueError, OverflowError):
            spellings.add(str(label).strip().casefold())
    return spellings
