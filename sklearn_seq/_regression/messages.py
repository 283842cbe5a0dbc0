"""The warnings about covariates that every regression of the library gives."""

from collections.abc import Hashable, Iterable, Sequence

import numpy as np
import pandas as pd

from sklearn_seq._utils.checks import list_some
from sklearn_seq._utils.types import Floats
from sklearn_seq._utils.warn import warn
from sklearn_seq.exceptions import ApproximationWarning, EstimationWarning, InputWarning

# A design scales each number by its spread without extreme values. If the whole spread is so many
# times that, the extreme values hold 96% of the variance.
_MOST_SPREAD = 5.0


def warn_of_aliased(columns: Iterable[Hashable], consequence: str, where: str = "") -> None:
    warn(
        f"The covariate {list_some(columns)} never varies, or is a combination of other "
        f"terms{where}, so {consequence}. Drop it, or the terms that repeat it.",
        EstimationWarning,
    )


def warn_of_separation(outcome: str, terms: Iterable[Hashable], remedy: str) -> None:
    warn(
        f"Perfect separation: some {outcome} never or always goes with {list_some(terms)}, so no "
        "finite estimate exists. The coefficients stop at a large value, and only the "
        f"probabilities mean something. {remedy}",
        EstimationWarning,
    )


def warn_of_infinite_errors(table: pd.DataFrame, remedy: str) -> None:
    """Name the rows of a `coefficient_frame` whose `std_error` is inf, if there are any."""
    rows = table[np.isinf(table["std_error"])]
    if len(rows):
        warn(
            f"The data do not determine the coefficients of {list_some(rows['term'].unique())} for "
            f"{list_some(rows['label'].unique())}: other values fit as well. Such undetermined "
            f"estimates have an error of inf. {remedy}",
            EstimationWarning,
        )


def warn_of_extremes(designs: Iterable[tuple[Sequence[Hashable], Floats, Floats]]) -> None:
    """Name the terms whose few extreme values hold nearly all their variance.

    Each design is its terms, the matrix that `CovariateDesign` made, and the rows' weights.
    """
    terms = [
        term
        for names, matrix, weights in designs
        for term, column in zip(names, matrix.T, strict=True)
        if weights @ column**2 > weights.sum() * _MOST_SPREAD**2
    ]
    if terms:
        warn(
            f"A few extreme values of the covariate {list_some(dict.fromkeys(terms))} hold nearly "
            "all its variance, and can decide its effect alone. If they are codes for missing "
            "values, make them NaN; otherwise clip them, or take logarithms.",
            EstimationWarning,
        )


def warn_of_average(name: Hashable, n_lacking: int, n_rows: int) -> None:
    warn(
        f"The covariate {name!r} has missing cells, and no value at all in {n_lacking:,} of "
        f"{n_rows:,} rows ({n_lacking / n_rows:.0%}). Those get its mean, which biases scores and "
        "effects, also those of related covariates. Impute it, or drop these rows.",
        ApproximationWarning,
    )


def warn_of_unseen_level(name: Hashable, n_unseen: int, n_rows: int) -> None:
    warn(
        f"In {n_unseen:,} of {n_rows:,} rows, the covariate {name!r} has a level that was not seen "
        "in fit. They get the average of the levels that were. Check the spelling and the dtype.",
        InputWarning,
    )
