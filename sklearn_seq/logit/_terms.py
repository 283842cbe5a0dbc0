"""From the terms that a user asks for to equations, features and groups of coefficients."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from sklearn_seq._regression import filled_covariates
from sklearn_seq._sequences import SequenceRows
from sklearn_seq._utils.types import Array, Floats, Ints
from sklearn_seq.logit._equations import Equation, Feature, Tie, expand
from sklearn_seq.logit._features import (
    CHANGES,
    COVARIATES,
    DURATION,
    EVER,
    EXPOSURE,
    SHARE,
    TREND,
    TREND_SQUARED,
    FeatureMap,
    FeatureSizes,
)

TERMS = ("lags", "duration", "exposure", "position")
INTERCEPT, START, COVARIATE, POSITION = "intercept", "start", "covariate", "position"
# Only so many first positions get corrections for the lags that they lack. Each repeats the
# features, so their number would otherwise grow with the square of the order.
_MOST_EARLY_POSITIONS = 4
# Each of the first lags has a penalty of its own. The further ones are weak, and share one.
_LAGS_WITH_A_GROUP = 3


@dataclass(frozen=True, eq=False)
class Terms:
    """The form of a logit chain, without its coefficients.

    Attributes
    ----------
    names : the `TERMS` that the user asked for.
    outcomes : marks the labels that each equation can predict, in shape (n_equations, n_labels).
        Position t has equation t, and the last equation serves all later positions. Throughout the
        package, `e` is the number of an equation.
    first_counted : the equations before this one model the start, and are not reported.
    n_positions : the positions before this one can have coefficients of their own.
    centers, scales : these standardise the numeric covariates, which come first.
    margins : the distribution of each categorical covariate.
    aliased : per equation, the keys of the features that a plain fit cannot tell from others.
    unused_columns : the levels that no reported equation meets.
    is_large : whether the information is too large to factor, so that parts of it have to do.
    """

    names: tuple[str, ...]
    order: int
    homogeneous: bool
    by_state: bool
    penalized: bool
    outcomes: Array
    first_counted: int
    n_positions: int
    last_position: int
    absorbing: Array
    covariate_names: tuple[str, ...]
    centers: Floats
    scales: Floats
    margins: tuple[Floats, ...]
    aliased: tuple[Ints, ...] = ()
    unused_columns: tuple[int, ...] = ()
    is_large: bool = False

    @property
    def n_labels(self) -> int:
        return self.outcomes.shape[1]

    @property
    def n_lags(self) -> int:
        """With `by_state` there is at least one lag, as the baseline of each state's effects."""
        return int(max(self.order * ("lags" in self.names), self.by_state))

    @property
    def has_long_memory(self) -> bool:
        """Whether histories that differ in a gap stay apart long after it."""
        return self.has_spells or self.sizes.memory > 8

    @property
    def has_spells(self) -> bool:
        """Whether any term looks back to the start of the sequence."""
        return "duration" in self.names or "exposure" in self.names

    @cached_property
    def first_column(self) -> Ints:
        """Where each covariate starts among the columns: one per number, one per level."""
        return np.cumsum([0] + [1] * len(self.centers) + [len(m) for m in self.margins])

    def columns(self, j: int, counted: bool = True) -> list[int]:
        """The columns of covariate `j`; if `counted`, only those that a reported equation meets.

        A category's first column is the level that the others are measured from.
        """
        unused = set(self.unused_columns if counted else ())
        return [c for c in range(*self.first_column[j : j + 2]) if c not in unused]

    def covariate_values(self, rows: SequenceRows) -> Floats:
        """The `filled_covariates` as kernels read them. A number that a row lacks is its mean."""
        values, n_numbers = filled_covariates(rows), len(self.centers)
        standardized = (values[:, :n_numbers] - self.centers) / self.scales
        values[:, :n_numbers] = np.where(np.isnan(standardized), 0.0, standardized)
        return np.ascontiguousarray(values)

    def levels_met(self, rows: SequenceRows, codes: Array) -> Ints:
        """The columns of the levels that the `codes` of the categories have at counted steps."""
        codes = codes[rows.positions >= self.first_counted].astype(np.int64)
        columns = (codes + self.first_column[len(self.centers) : -1])[codes >= 0]
        return np.flatnonzero(np.bincount(columns))

    @cached_property
    def sizes(self) -> FeatureSizes:
        size, n_columns = self.n_labels, int(self.first_column[-1])
        has_duration, has_exposure = "duration" in self.names, "exposure" in self.names
        n_positions = self.n_positions * ("position" in self.names and self.homogeneous)
        memory = max(self.n_lags, int(has_duration or n_positions > 0 or self.absorbing.any()))
        shares_start = self.penalized and self.homogeneous
        n_early = max(min(self.n_lags, _MOST_EARLY_POSITIONS), 1) if shares_start else 1
        # The intercept, and two features each for the duration, the trend and the position.
        most_features = 7 + memory + n_columns + 3 * size * has_exposure
        most_features += (n_early + n_columns) * (n_early > 1)
        return FeatureSizes(
            n_labels=size,
            memory=memory,
            history_length=memory + 2 + size,
            n_keys=1 + (memory + COVARIATES) * size + n_columns * (1 + size * self.by_state),
            n_early=n_early,
            n_positions=n_positions,
            last_position=max(self.last_position, 1),
            n_numbers=len(self.centers),
            n_columns=n_columns,
            most_features=most_features,
            by_state=self.by_state,
            has_duration=has_duration,
            has_exposure=has_exposure,
        )

    @cached_property
    def feature_map(self) -> FeatureMap:
        sizes = self.sizes
        n_keys = sizes.n_early * sizes.n_keys + sizes.n_positions * (sizes.n_labels + 1)
        feature = np.full((len(self.outcomes), n_keys), -1, dtype=np.int32)
        for e, equation in enumerate(self.equations):
            keys = [f.key for f in equation.features]
            feature[e, keys] = np.arange(equation.rows.start, equation.rows.stop)
        places = np.where(self.outcomes, self.outcomes.cumsum(axis=1) - 1, -1)
        return FeatureMap(
            sizes=sizes,
            feature=feature,
            outcome=places.astype(np.int32, order="C"),
            n_outcomes=self.outcomes.sum(axis=1).astype(np.int32),
            absorbing=np.array(self.absorbing),
            first_column=self.first_column,
            margins=np.concatenate([np.zeros(sizes.n_numbers), *self.margins]),
        )

    @cached_property
    def _features(self) -> list[tuple[list[Feature], list[list[Feature]]]]:
        """Per equation, its common features and a block of features for each position."""
        listed = []
        for e in range(len(self.outcomes)):
            common, blocks = [*self._lags_and_covariates(e)], []
            if e >= self.first_counted:
                common += [*self._early(common), *self._spells(e)]
                blocks = self._positions(e) if self.outcomes[e].sum() > 1 else []
                if not self.penalized:  # The order decides which of two aliased features stays.
                    common += [feature for block in blocks for feature in block]
                    blocks = []
                if self.sizes.n_positions:
                    common += self._run(TREND, "trend", self.states(e))
                    common += self._run(TREND_SQUARED, "trend squared", self.states(e), "trend")
            if not self.penalized:  # Each feature has its own parameters, and all are one group.
                dropped = set(self.aliased[e].tolist()) if self.aliased else set()
                kept = [f for f in common if not f.ties[0].itself and f.key not in dropped]
                common = [f._replace(ties=(Tie(INTERCEPT, f.key),)) for f in kept]
            listed.append((common, blocks))
        return listed

    def factoring_cost(self) -> tuple[float, float]:
        """The operations that factoring the information takes, and the entries that it has."""
        work = entries = 0.0
        for (common, blocks), size in zip(self._features, self.outcomes.sum(axis=1), strict=True):
            n_common = len(common) * (size - 1.0)
            n_block = len(blocks[0]) * (size - 1.0) if blocks else 0.0
            n_entries = n_common**2 + len(blocks) * n_block * (n_common + n_block)
            work += n_entries * (n_common + n_block)
            entries += n_entries
        return work, entries

    @cached_property
    def equations(self) -> list[Equation]:
        equations, rows, parameters = [], slice(0, 0), slice(0, 0)
        form = self.penalized, self.is_large
        for (common, blocks), is_outcome in zip(self._features, self.outcomes, strict=True):
            outcomes = np.flatnonzero(is_outcome)
            expansion, ties = expand(common, outcomes, *form)
            block, block_ties = expand(blocks[0], outcomes, *form) if blocks else (expansion, [])
            features = common + [f for b in blocks for f in b]
            ties += block_ties * len(blocks)
            rows = slice(rows.stop, rows.stop + len(features))
            parameters = slice(parameters.stop, parameters.stop + len(ties))
            parts = len(common), len(blocks), expansion, block
            equations.append(Equation(features, outcomes, *parts, ties, rows, parameters))
        return equations

    @cached_property
    def group_names(self) -> list[str]:
        """The groups of parameters that share a penalty. The intercepts come first."""
        groups = [tie.group for equation in self.equations for tie in equation.ties]
        return list(dict.fromkeys([INTERCEPT, *groups]))

    @cached_property
    def group_of_parameter(self) -> Ints:
        number = {name: k for k, name in enumerate(self.group_names)}
        return np.array([number[tie.group] for e in self.equations for tie in e.ties], np.int64)

    @property
    def n_parameters(self) -> int:
        return self.equations[-1].parameters.stop

    def counted_parameters(self, n_given: int) -> Array:
        """Mark the parameters that act on symbols after the first `n_given`."""
        first = self.equations[min(n_given, len(self.equations) - 1)].parameters.start
        is_early = np.array([name.startswith(f"{START}: early") for name in self.group_names])
        return (np.arange(self.n_parameters) >= first) & ~is_early[self.group_of_parameter]

    @property
    def aliased_columns(self) -> list[int]:
        """The covariates' columns that some reported equation has had to drop."""
        first, last = self._key(COVARIATES, 0), self.sizes.n_keys
        keys = np.concatenate([[0], *self.aliased[self.first_counted :]]).astype(np.int64)
        of_covariates = keys[(keys >= first) & (keys < last)] - first
        return np.unique(of_covariates % max(self.sizes.n_columns, 1)).tolist()

    @cached_property
    def coef_shape(self) -> tuple[int, int]:
        """The features of all equations, and the most log-odds that any equation has."""
        return self.equations[-1].rows.stop, max(int(self.outcomes.sum(axis=1).max()) - 1, 1)

    @cached_property
    def expansion(self) -> sparse.csr_array:
        """The matrix from θ to the flattened coefficients, with 0 for an equation's spare ones."""
        (n_rows, stride), parts = self.coef_shape, []
        for equation in self.equations:
            part = equation.expansion.tocoo()
            feature, outcome = np.divmod(part.row, max(len(equation.outcomes) - 1, 1))
            place = (equation.rows.start + feature) * stride + outcome
            parts.append((part.data, place, equation.parameters.start + part.col))
        data, *index = map(np.concatenate, zip(*parts, strict=True))
        return sparse.csr_array((data, tuple(index)), (n_rows * stride, self.n_parameters))

    def coef(self, theta: Floats) -> Floats:
        return (self.expansion @ theta).reshape(self.coef_shape)

    def _key(self, run: int, label: int) -> int:
        return 1 + (self.sizes.memory + run) * self.n_labels + label

    def states(self, e: int, lag: int = 1) -> list[int]:
        """The labels that equation `e` can meet `lag` steps back."""
        is_repeated = self.homogeneous and e == len(self.outcomes) - 1
        if is_repeated:
            possible = self.outcomes.any(axis=0)
        else:
            possible = self.outcomes[e - lag] if lag <= e else np.zeros(self.n_labels, dtype=bool)
        return np.flatnonzero(possible & ~self.absorbing).tolist()

    def _lags_and_covariates(self, e: int) -> Iterator[Feature]:
        prefix = f"{START}: " if self.homogeneous and e < self.first_counted else ""
        yield Feature(0, INTERCEPT, -1, 0, (Tie(INTERCEPT),))
        for lag in range(1, self.n_lags + 1):
            labels = self.states(e, lag)
            group = f"lag {lag}" if lag <= _LAGS_WITH_A_GROUP else "further lags"
            # A plain fit measures the labels from the first. So may a table with two of them,
            # which halves the work and changes nothing.
            has_reference = not self.penalized or (not self.homogeneous and len(labels) == 2)
            for label in labels[1:] if has_reference else labels:
                key = 1 + (lag - 1) * self.n_labels + label
                ties = Tie(group, key), Tie(f"{group}, itself", lag, True)
                yield Feature(key, "lag", label, lag, ties)
        first, n_columns = self._key(COVARIATES, 0), self.sizes.n_columns
        for j, name in enumerate(self.covariate_names):
            columns = self.columns(j, counted=e >= self.first_counted)
            has_reference = not self.penalized and j >= len(self.centers)
            for column in columns[1:] if has_reference else columns:
                shared = Tie(f"{prefix}{COVARIATE} {name}", column)
                if not (self.by_state and e):
                    yield Feature(first + column, COVARIATE, -1, column, (shared,))
                    continue
                for label in self.states(e):
                    key = first + (label + 1) * n_columns + column
                    in_state = Tie(f"{shared.group} by state", key)
                    staying = Tie(f"{shared.group}, itself", column, True)
                    yield Feature(key, COVARIATE, label, column, (shared, in_state, staying))

    def _early(self, features: list[Feature]) -> Iterator[Feature]:
        """Corrections for the first positions, where the lags that exist stand in for the rest."""
        group = f"{START}: early steps"
        for position in range(1, self.sizes.n_early):
            for f in features:
                key = position * self.sizes.n_keys + f.key
                ties = Tie(group, key), Tie(f"{group}, itself", (position, f.number), True)
                if f.kind != "lag":
                    yield Feature(key, START, f.label, position, ties[:1])
                elif f.number <= position:
                    yield Feature(key, START, f.label, position, ties)

    def _spells(self, e: int) -> Iterator[Feature]:
        """The features of duration, by current state, and of exposure, by state visited."""
        current = visited = self.states(e)
        if not self.homogeneous:  # A label of one earlier column alone says no more than its lag.
            is_recurrent = self.outcomes[:e].sum(axis=0) > 1
            is_beyond_lags = self.outcomes[: max(e - self.n_lags, 0)].any(axis=0)
            is_shared = self.outcomes.sum(axis=0) > 1
            is_telling = is_recurrent | (is_beyond_lags & is_shared)
            visited = np.flatnonzero(is_telling & ~self.absorbing).tolist()
            current = [label for label in current if is_recurrent[label]]
        if self.sizes.has_duration:
            yield from self._run(DURATION, "duration", current)
            yield from self._run(CHANGES, "changes", current, only_itself=True)
        if self.sizes.has_exposure:
            yield from self._run(EXPOSURE, "exposure", visited)
            yield from self._run(EVER, "ever", visited)
            yield from self._run(SHARE, "share", visited, only_itself=True)

    def _run(
        self, run: int, kind: str, labels: list[int], group: str = "", only_itself: bool = False
    ) -> Iterator[Feature]:
        """A feature of one `kind` for each of the `labels`. By default the kind is the group."""
        for label in labels:
            key = self._key(run, label)
            ties = Tie(group or kind, key), Tie(f"{group or kind}, itself", run, True)
            yield Feature(key, kind, label, 0, ties[1:] if only_itself else ties)

    def _positions(self, e: int) -> list[list[Feature]]:
        """For each position, a feature of its own and one for each current state."""
        sizes, blocks = self.sizes, []
        n_skipped = int(not self.penalized)  # A plain fit measures from the first of each.
        for position in range(max(self.first_counted + n_skipped, 1), sizes.n_positions):
            key = sizes.n_early * sizes.n_keys + position * (sizes.n_labels + 1)
            blocks.append([Feature(key, POSITION, -1, position, (Tie(POSITION),))])
            for label in self.states(e)[n_skipped:]:
                ties = Tie(f"{POSITION} by state", label), Tie(f"{POSITION}, itself", None, True)
                blocks[-1].append(Feature(key + 1 + label, POSITION, label, position, ties))
        return blocks
