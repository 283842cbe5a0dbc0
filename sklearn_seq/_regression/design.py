"""From numeric and categorical covariates to the standardised columns of a regression."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sklearn_seq._data.labels import UNKNOWN
from sklearn_seq._regression.algebra import dependent_columns
from sklearn_seq._regression.messages import warn_of_aliased, warn_of_average, warn_of_unseen_level
from sklearn_seq._utils.types import Floats, Ints

# In median distances from the median. For normal data this is Tukey's outer fence, 4.7 standard
# deviations away.
_FAR_OUT = 7.0


def clip_extremes(numbers: Floats) -> Floats:
    """Move the values of each column that are far out to the fence. NaN stays.

    Values at the median do not count in the typical distance from it, so a rare 1 among zeros is
    not extreme, nor is an ordinary income among many of 0.
    """
    clipped = np.array(numbers)
    for column in clipped.T:
        known = column[~np.isnan(column)]
        if len(known) and np.ptp(known):
            median = np.median(known)
            reach = _FAR_OUT * np.median(np.abs(known[known != median] - median))
            np.clip(column, median - reach, median + reach, out=column)
    return clipped


def centers_and_scales(numbers: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The mean and standard deviation of each column, with its extreme values clipped.

    Otherwise one extreme value would set the scale, and an ordinary effect would need a coefficient
    so large that a penalty erased it. A column that never varies gets a scale of 1.
    """
    centers, scales = np.zeros(numbers.shape[1]), np.ones(numbers.shape[1])
    for j, column in enumerate(clip_extremes(numbers).T):
        is_known = ~np.isnan(column)
        values, shares = column[is_known], weights[is_known]
        span = np.ptp(values) if len(values) else 0.0
        if span:
            centers[j] = np.average(values, weights=shares)
            deviations = (values - centers[j]) / span  # Unscaled, their squares could overflow.
            scales[j] = span * np.sqrt(np.average(deviations**2, weights=shares))
        elif len(values):
            centers[j] = values[0]
    return centers, scales


def level_name(covariate: Hashable, level: Any) -> str:
    """The name of the term for one level of a categorical covariate."""
    return f"{covariate} = {level}"


@dataclass(frozen=True, eq=False)
class CovariateDesign:
    """Makes a design matrix of `numbers` (n, p), with NaN for gaps, and `codes` (n, q) of levels.

    The columns are an intercept, each number standardised, and each level but the first that
    occurs. Of those, `kept` are the ones that others do not explain, and `terms` are their names.
    `names` are those of the covariates, the numbers first. `margins` has the share of each level,
    which stands in for a code that is negative or did not occur in training.
    """

    names: tuple[Hashable, ...]
    centers: Floats
    scales: Floats
    margins: tuple[Floats, ...]
    kept: Ints
    terms: tuple[Hashable, ...]

    @classmethod
    def learn(
        cls,
        names: Sequence[Hashable],
        levels: Sequence[Sequence[Any]],
        numbers: Floats,
        codes: Ints,
        weights: Floats,
    ) -> "CovariateDesign":
        """Learn from the training rows, and warn of the covariates that have to be left out."""
        n_numbers = numbers.shape[1]
        terms: list[Hashable] = ["intercept", *names[:n_numbers]]
        margins, constant = [], []
        for name, labels, column in zip(names[n_numbers:], levels, codes.T, strict=True):
            counts = np.bincount(column[column >= 0], weights[column >= 0], len(labels))
            margins.append(counts / (counts.sum() or 1.0))
            terms += [level_name(name, labels[k]) for k in np.flatnonzero(counts)[1:]]
            if np.count_nonzero(counts) < 2:
                constant.append(name)
        centers, scales = centers_and_scales(numbers, weights)
        everything = np.arange(len(terms))
        design = cls(tuple(names), centers, scales, tuple(margins), everything, tuple(terms))
        matrix = design.matrix(numbers, codes)
        aliased = dependent_columns((matrix.T * weights) @ matrix)
        if aliased or constant:
            warn_of_aliased(
                [*(terms[j] for j in aliased), *constant], "its coefficient is left out"
            )
        kept = np.delete(everything, aliased)
        return replace(design, kept=kept, terms=tuple(terms[j] for j in kept))

    def matrix(self, numbers: Floats, codes: Ints) -> Floats:
        """A column for each term. What is not known is at its mean; see `warn_of_gaps`."""
        standardized = (numbers - self.centers) / self.scales
        columns = [np.ones((len(numbers), 1)), np.where(np.isnan(numbers), 0.0, standardized)]
        for column, margin in zip(codes.T, self.margins, strict=True):
            levels = np.flatnonzero(margin)
            is_known = np.isin(column, levels)[:, None]
            columns.append(np.where(is_known, column[:, None] == levels[1:], margin[levels[1:]]))
        return np.hstack(columns)[:, self.kept]

    def warn_of_gaps(self, numbers: Floats, codes: Ints) -> None:
        """Say how many rows lack each covariate, or have a level that training did not."""
        n_rows, n_numbers = numbers.shape
        n_missing = np.isnan(numbers).sum(axis=0).tolist()
        for name, column, margin in zip(self.names[n_numbers:], codes.T, self.margins, strict=True):
            is_missing = (column < 0) & (column != UNKNOWN)
            n_missing.append(int(is_missing.sum()))
            n_unseen = int(np.sum(~is_missing & ~np.isin(column, np.flatnonzero(margin))))
            if n_unseen:
                warn_of_unseen_level(name, n_unseen, n_rows)
        for name, count in zip(self.names, n_missing, strict=True):
            if count:
                warn_of_average(name, count, n_rows)

    def to_user_units(self, n_outcomes: int) -> Floats:
        """The matrix that turns `coef.ravel()` into coefficients of the numbers as they were given.

        Its rows go through the outcomes but the first, term by term.
        """
        numeric = 1 + np.arange(len(self.centers))
        contrasts = np.eye(max(self.kept[-1], len(numeric)) + 1)
        contrasts[0, numeric] = -self.centers / self.scales
        contrasts[numeric, numeric] = 1 / self.scales
        return np.kron(contrasts[np.ix_(self.kept, self.kept)], np.eye(n_outcomes - 1))
