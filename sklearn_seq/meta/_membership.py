"""The priors of a mixture's clusters: a multinomial logit in the covariates of each row.

Here `coef` has the shape (n_terms, n_clusters − 1), and holds the log-odds against cluster 0 on the
standardised design. Without covariates, the only term is the intercept.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sklearn_seq._base.completion import draw_codes
from sklearn_seq._base.protocol import Component
from sklearn_seq._data.frames import is_polars, object_array
from sklearn_seq._regression import CovariateDesign, MultinomialLogit, warn_of_separation
from sklearn_seq._utils.checks import list_some
from sklearn_seq._utils.smoothing import FLOOR
from sklearn_seq._utils.types import Array, Floats
from sklearn_seq.meta._members import sample_members
from sklearn_seq.meta._membership_rows import (
    MembershipColumn,
    MembershipEncoder,
    RowsWithCovariates,
    with_values,
)


class MembershipLogit:
    """The regression on some fixed rows, given their design `matrix`.

    Neighbouring rows with equal covariates form a group, which is fitted as one row. Arrays have
    the rows, or the groups, along their last axis.
    """

    def __init__(self, matrix: Floats, n_clusters: int) -> None:
        self.n_clusters = n_clusters
        self._first_rows = np.flatnonzero(np.diff(matrix, axis=0, prepend=np.nan).any(axis=1))
        self._group_sizes = np.diff(self._first_rows, append=len(matrix))
        self._pools_rows = len(self._first_rows) < len(matrix)
        self.logit = MultinomialLogit(matrix[self._first_rows], n_clusters)

    def pooled(self, by_row: Floats) -> Floats:
        """Sum over the rows of each group."""
        if not self._pools_rows:
            return by_row
        return np.add.reduceat(by_row, self._first_rows, axis=-1)

    def spread(self, by_group: Floats) -> Floats:
        """Repeat each group's value for its rows. A single group is left to broadcast."""
        if not self._pools_rows or len(self._first_rows) == 1:
            return by_group
        return np.repeat(by_group, self._group_sizes, axis=-1)

    def log_priors(self, coef: Floats) -> Floats:
        """The log-probability of each cluster, which broadcasts to (n_clusters, n_rows)."""
        return self.spread(np.log(self.logit.proba(coef).T, order="C"))

    def fit(self, counts: Floats, start: Floats | None = None) -> Floats:
        """The M step for (n_clusters, n_rows) expected `counts`. From a `start` it is one step."""
        by_group = self.pooled(counts).T
        if self.logit.design.size == 1:  # An intercept alone is the log of a ratio of sizes.
            return np.log(by_group[:, 1:] + FLOOR) - np.log(by_group[0, 0] + FLOOR)
        if start is None:
            return self.logit.fit(by_group, tol=1e-8)
        return self.logit.fit(by_group, start, max_iter=1)


@dataclass(frozen=True, eq=False)
class Membership:
    """The fitted regression. It keeps the training `rows`, for its errors and for samples."""

    design: CovariateDesign
    coef: Floats
    rows: RowsWithCovariates
    weights: Floats

    @property
    def n_clusters(self) -> int:
        return self.coef.shape[1] + 1

    def regression(self, rows: RowsWithCovariates) -> MembershipLogit:
        return MembershipLogit(self.design.matrix(rows.numbers, rows.levels), self.n_clusters)

    def priors(self, rows: RowsWithCovariates) -> Floats:
        """Each cluster's probability given the covariates alone, of shape (n_clusters, n_rows)."""
        matrix = self.design.matrix(rows.numbers, rows.levels)
        return MultinomialLogit(matrix, self.n_clusters).proba(self.coef).T

    def reordered(self, order: Sequence[int] | Array) -> "Membership":
        """The same regression for the clusters in this order, against the first of them."""
        coef = np.pad(self.coef, [(0, 0), (1, 0)])[:, order]
        return replace(self, coef=coef[:, 1:] - coef[:, :1])

    def in_user_units(self) -> pd.DataFrame:
        """The coefficients, with a line per term and a column for each cluster but the first."""
        coef = self.design.to_user_units(self.n_clusters) @ self.coef.ravel()
        terms = pd.Index(self.design.terms, dtype=object, name="term", tupleize_cols=False)
        clusters = pd.RangeIndex(1, self.n_clusters, name="cluster")
        return pd.DataFrame(coef.reshape(self.coef.shape), terms, clusters)

    def warn_if_separated(self) -> None:
        regression = self.regression(self.rows)
        separation = regression.logit.find_separation(self.coef, regression.pooled(self.weights))
        unbounded = np.flatnonzero(separation.is_unbounded.any(axis=1))
        terms = [self.design.terms[j] for j in unbounded if j > 0]  # Term 0 is the intercept.
        if terms:
            remedy = "Merge rare levels, drop the covariate, or lower n_components."
            warn_of_separation("cluster", terms, remedy)

    def sample(
        self,
        encoder: MembershipEncoder,
        members: Sequence[Component],
        n_samples: int,
        rng: np.random.Generator,
        length: int | None = None,
        covariates: Any = None,
    ) -> RowsWithCovariates:
        """Draw the covariates that are not given, then the clusters, and then the rows."""
        for_priors, for_members = _read_covariates(encoder, covariates, n_samples)
        values = self._draw_covariates(n_samples, rng)
        for j, column in enumerate(encoder.columns):
            if column.name in for_priors:
                values[j] = _encode_given(column, for_priors[column.name], values[j])
            elif column.is_shared:  # The members must see the value that chose the cluster.
                drawn = np.asarray(column.decode(values[j]), dtype=object)
                for_members[column.name] = drawn[:, None]
        if isinstance(for_members, dict) and not for_members:
            for_members = None
        rows = with_values(None, encoder.columns, values)
        choices = draw_codes(self.priors(rows).T, rng)
        return replace(rows, inner=sample_members(members, choices, rng, length, for_members))

    def _draw_covariates(self, n_samples: int, rng: np.random.Generator) -> list[Array]:
        """Draw training rows, and return their covariates. A gap is filled from another row."""

        def draw(n: int, weights: Floats) -> Array:
            return rng.choice(len(weights), size=n, p=weights / weights.sum())

        index = draw(n_samples, self.weights)
        are_known = np.hstack([~np.isnan(self.rows.numbers), self.rows.levels >= 0])
        columns = [*self.rows.numbers.T, *self.rows.levels.T]
        drawn = []
        for column, is_known in zip(columns, are_known.T, strict=True):
            values = column[index]
            gaps = np.flatnonzero(~is_known[index])
            if len(gaps) and is_known.any():
                values[gaps] = column[draw(len(gaps), self.weights * is_known)]
            drawn.append(values)
        return drawn


def _read_covariates(
    encoder: MembershipEncoder, covariates: Any, n_samples: int
) -> tuple[dict[Hashable, Any], Any]:
    """Split the argument of `sample` in two.

    The first result has the values on which the cluster depends, by name: one for each sample, or
    one for all. The second is the argument for the members' own `sample`.
    """
    columns = {column.name: column for column in encoder.columns}
    known = list(dict.fromkeys([*columns, *encoder.of_members]))
    is_frame = isinstance(covariates, pd.DataFrame) or is_polars(covariates)
    if is_frame and encoder.is_table and len(covariates) in (1, n_samples):
        # The frame has a line for each sample, as the training data had, and is read as a dict.
        names = [name for name in covariates.columns if name in known] or covariates.columns
        covariates = {name: covariates[name].to_list() for name in names}
    if covariates is not None and not isinstance(covariates, Mapping):
        # These have a line for each step: one table for all samples, or one for each.
        is_one_table = is_frame or (isinstance(covariates, np.ndarray) and covariates.ndim == 2)
        values = encoder.values_in([covariates] if is_one_table else covariates)
        return dict(zip(columns, values, strict=True)), covariates if encoder.of_members else {}

    for_members = dict(covariates or {})
    unknown = [name for name in for_members if name not in known]
    if unknown:
        raise ValueError(
            f"covariates names {list_some(unknown)}, but the model has {list_some(known)}."
        )
    for_priors = {}
    for name in columns.keys() & for_members.keys():
        is_shared = columns[name].is_shared
        cells = np.array(for_members[name] if is_shared else for_members.pop(name), dtype=object)
        is_by_row = not is_shared or (encoder.is_table and cells.shape == (n_samples,))
        if cells.ndim == 2 or (cells.ndim == 1 and not is_by_row):
            cells = cells[..., 0]  # The last axis is that of the steps, of which the first counts.
        for_priors[name] = object_array(cells.ravel().tolist())
    return for_priors, for_members


def _encode_given(column: MembershipColumn, cells: Any, drawn: Array) -> Array:
    """Encode the user's values for all samples, and put the `drawn` ones in their gaps."""
    if len(cells) not in (1, len(drawn)):
        raise ValueError(
            f"covariates[{column.name!r}] has {len(cells)} values; give one, or one for each of "
            f"the {len(drawn)} samples."
        )
    values = column.encode(cells)
    is_gap = np.asarray(pd.isna(cells))
    is_unseen = (values < 0) & ~is_gap
    if column.alphabet is not None and is_unseen.any():
        raise ValueError(
            f"covariates gives {column.name!r} the value {list_some(pd.unique(cells[is_unseen]))}, "
            f"not seen in fit; use one of {list_some(column.alphabet.labels)}."
        )
    return np.where(is_gap, drawn, values)
