"""The user's sequences, with how they were collected."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_seq._data.frames import as_list, is_polars
from sklearn_seq._data.resampling import Units
from sklearn_seq._data.sequences import as_sequences
from sklearn_seq._data.state_grid import StateGrid, state_grid
from sklearn_seq._data.weights import are_counts, as_declared
from sklearn_seq._sequences import suggest_design
from sklearn_seq._utils.checks import check_flag, check_weights, list_some
from sklearn_seq._utils.types import Floats, Ints

# A numeric covariate with more distinct values is a measurement, and is not used as labels.
_MOST_COVARIATE_LEVELS = 12


class Visits(NamedTuple):
    """The same sequences as frames with a column `time`, where they are seen at irregular visits.

    The entry into a label of `exact` is recorded at its own time. None means the absorbing ones.
    `in_days` says that the file has dates or durations, which the reader turns into days.
    """

    frames: list[pd.DataFrame]
    time: str
    exact: list[Any] | None
    in_days: bool


@dataclass(frozen=True, eq=False)
class Study:
    """The arguments of a comparison that describe the data, checked, and what follows from them.

    `measurements` are the covariates with too many values to serve as labels.
    `assumptions` say, in sentences, what was taken from the data because the user left it open.
    """

    X: Any
    grid: StateGrid
    covariates: list[Any]
    measurements: list[Any]
    has_one_length: bool
    sample_weight: Floats | None
    weight_type: str | None
    groups: Ints | None
    absorbing: list[Any]
    late_entry: bool = False
    clocks: Any = None
    assumptions: tuple[str, ...] = ()
    visits: Visits | None = None

    @classmethod
    def of(
        cls,
        X: Any,
        covariates: Any = None,
        groups: Any = None,
        sample_weight: Any = None,
        weight_type: str | None = None,
    ) -> "Study":
        """Check the arguments. The study has no absorbing labels, late entry or clocks yet."""
        is_table = is_polars(X) or len(getattr(X, "shape", ())) > 1
        if isinstance(X, str) or not (is_table or np.iterable(X)):
            raise ValueError(
                f"X must hold one sequence per row; got {type(X).__name__}. io.read_sequences "
                "reads a file, and its `data` goes here."
            )
        names = as_list(covariates)
        grid = state_grid(X, names)
        if not len(grid.states):
            raise ValueError("Every cell of X is missing.")
        weights = as_declared(sample_weight, weight_type)
        return cls(
            X,
            grid,
            names,
            _find_measurements(X, names),
            is_table or len(set(map(len, X))) == 1,
            None if weights is None else check_weights(weights, len(grid.codes)),
            weight_type,
            _number_groups(groups, len(grid.codes)),
            absorbing=[],
        )

    def with_design(self, absorbing: Any, late_entry: bool | None, clocks: Any) -> "Study":
        """The study with these facts. Each that is None is taken from the data."""
        given = None if absorbing is None else as_list(absorbing)
        _check_among("absorbing", given or [], self.labels, "states")
        _check_among("clocks", as_list(clocks), self.covariates, "covariates")
        if late_entry is not None:
            check_flag("late_entry", late_entry)
        found = suggest_design(self.X, self.covariates or None, self.sample_weight, given)
        assumptions = []
        if absorbing is None and found.absorbing:
            assumptions.append(
                f"No sequence leaves {list_some(found.absorbing, 12)}, so that is taken as "
                "absorbing; absorbing=[] turns this off."
            )
        if late_entry is None and found.late_entry:
            assumptions.append(
                "None of the sequences that start late starts in an absorbing state, so they are "
                "taken to be survivors, and scored as such; late_entry=False turns this off."
            )
        if clocks is None and found.clocks:
            assumptions.append(
                f"The covariate {list_some(found.clocks)} advances steadily, so it is taken to go "
                "on through gaps and coming steps; clocks=[] turns this off."
            )
        if not isinstance(clocks, Mapping):  # A dict gives each clock its step.
            clocks = found.clocks if clocks is None else as_list(clocks)
        return replace(
            self,
            absorbing=list(found.absorbing) if given is None else given,
            late_entry=bool(found.late_entry if late_entry is None else late_entry),
            clocks=clocks or None,
            assumptions=tuple(assumptions),
        )

    def arguments(self, *, covariates: bool = True) -> dict[str, Any]:
        """The arguments that tell a density of sequences how this study was collected."""
        arguments = {
            "categories": self.labels,
            "absorbing": self.absorbing or None,
            "late_entry": self.late_entry,
            "weight_type": self.weight_type,
        }
        if covariates:
            arguments |= {"covariates": self.covariates or None, "clocks": self.clocks}
        return arguments

    @property
    def labels(self) -> list[Any]:
        return self.grid.states.tolist()

    @property
    def max_order(self) -> int:
        return max(self.grid.codes.shape[1] - 1, 1)

    @cached_property
    def states(self) -> pd.DataFrame:
        """The labels without the covariates, as a wide frame."""
        columns = [pd.Categorical.from_codes(own, self.grid.states) for own in self.grid.codes.T]
        return pd.DataFrame(dict(enumerate(columns))).set_axis(self.grid.positions, axis=1)

    @cached_property
    def weights(self) -> Floats:
        return check_weights(self.sample_weight, len(self.grid.codes))

    @cached_property
    def cases(self) -> Floats:
        """How many cases each row stands for. A row without any state stands for none."""
        is_counted = are_counts(self.weights, self.weight_type)
        return self.has_state * (self.weights if is_counted else self.weights > 0)

    @cached_property
    def has_state(self) -> Floats:
        """1 for each row in which some state is observed, and else 0."""
        return np.where(self.grid.ends() > 0, 1.0, 0.0)

    @cached_property
    def units(self) -> Units:
        return Units.of(self.weights, self.groups, self.weight_type)

    @cached_property
    def n_gaps(self) -> int:
        """The missing cells between the first and the last state of a row."""
        spans = np.maximum(self.grid.ends() - self.grid.entries(), 0)
        return int(spans.sum() - (self.grid.codes >= 0).sum())

    def size(self, cells_per_gap: float) -> float:
        """The work of a fit, roughly, in cells: gaps and large alphabets cost much more."""
        n_seen = (self.grid.codes >= 0).sum()
        n_summed_out = self.grid.ends().sum() - n_seen
        return (n_seen + cells_per_gap * n_summed_out) * max(1, len(self.grid.states) / 10)


def _check_among(argument: str, values: list[Any], known: list[Any], kind: str) -> None:
    if strangers := [value for value in values if value not in known]:
        raise ValueError(
            f"{argument} must name some of the {kind} ({list_some(known, 12) or 'none'}); got "
            f"{list_some(strangers)}."
        )


def _number_groups(groups: Any, n_rows: int) -> Ints | None:
    if groups is None:
        return None
    if np.ndim(groups) != 1 or len(groups) != n_rows or pd.isna(np.asarray(groups)).any():
        raise ValueError(f"groups must have a label for each of the {n_rows} sequences.")
    return pd.factorize(np.asarray(groups))[0]


def _find_measurements(X: Any, covariates: list[Any]) -> list[Any]:
    if not covariates:
        return []
    table, found = as_sequences(X).table, []
    for name in covariates:
        if name not in table.names and not (isinstance(name, int) and 0 < name < len(table.names)):
            raise ValueError(
                f"covariates names {name!r}, but the columns are {list_some(table.names, 12)}."
            )
        column = table.columns[table.names.index(name) if name in table.names else name]
        distinct = pd.Series(column).dropna().drop_duplicates().infer_objects()
        if distinct.dtype.kind in "iuf" and len(distinct) > _MOST_COVARIATE_LEVELS:
            found.append(name)
    return found
