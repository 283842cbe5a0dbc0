"""A panel with its covariates and weights, in the forms that estimators take."""

from collections.abc import Hashable
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from sklearn_seq._utils.checks import list_some
from sklearn_seq._utils.ragged import starts_of
from sklearn_seq._utils.types import Floats
from sklearn_seq.io._reading._column import Column
from sklearn_seq.io._reading._panel import Panel, up_to_last
from sklearn_seq.io._reading._roles import Roles
from sklearn_seq.io._reading._source import Source

# In a larger table, such as a million genotypes, codes take the smallest integers that hold them.
# A smaller one keeps int64, in which a user's arithmetic cannot overflow.
_MANY_CELLS = 10**6


def assemble(source: Source, roles: Roles, panel: Panel, covariates: dict[str, Column]) -> Bunch:
    """The result of `read_sequences`, all but its description."""
    channels = list(map(str, panel.channels))
    has_time_column = roles.time is not None and not roles.time_parts
    time = None
    if panel.times is not None:
        time = str(roles.time) if has_time_column else "time"
    fixed = {name: panel.per_case(column) for name, column in covariates.items()}
    is_one_table = len(channels) == 1 and time is None and all(fixed.values())
    # The column of times may be a covariate too, and is then there once.
    taken = panel.steps if is_one_table else [*channels, None if has_time_column else time]
    clashes = [name for name in covariates if name in taken]
    if clashes:
        raise ValueError(
            f"the covariate {list_some(clashes)} has a step's name, or that of another column of "
            "the result; rename it."
        )
    if is_one_table:
        others = pd.DataFrame({name: column.to_array() for name, column in fixed.items() if column})
        data = pd.concat([_wide_frame(panel), others], axis=1) if fixed else _wide_frame(panel)
        data.index = panel.ids
    else:
        data = _frames(source, panel, time, covariates)

    weights, weight_type = None, None
    if roles.count is not None or source.options.weight_type == "count":
        weights, weight_type = _counts(source, panel, roles.weighted_by), "count"
    elif roles.weight is not None:
        weights, weight_type = _survey_weights(source, panel, roles.weight), "survey"
    groups = panel.ids.factorize()[0] if panel.ids.nlevels > 1 else panel.ids.to_numpy()
    return Bunch(
        data=data,
        sample_weight=weights,
        weight_type=weight_type,
        groups=None if panel.ids.is_unique else groups,
        ids=panel.ids,
        covariates=list(covariates) or None,
        channels=channels if len(channels) > 1 else None,
        time=time,
        irregular=panel.is_irregular,
    )


def _wide_frame(panel: Panel) -> pd.DataFrame:
    """The states, with a column for each step and one dtype for all of them."""
    states = panel.states
    is_coded = all(type(value) is int for value in states.values) and not states.is_declared
    if is_coded and states.positions.min() >= 0:  # One block is much quicker for many sites.
        downcast = "integer" if states.positions.size > _MANY_CELLS else None
        codes = pd.to_numeric(pd.Series(states.values), downcast=downcast).to_numpy()
        return pd.DataFrame(codes[states.positions], columns=panel.steps, copy=False)
    n_cases = len(panel.ids)
    cells = replace(states, positions=states.positions.T.ravel()).to_array()
    return pd.DataFrame({s: cells[j * n_cases :][:n_cases] for j, s in enumerate(panel.steps)})


def _frames(
    source: Source, panel: Panel, time: str | None, covariates: dict[str, Column]
) -> list[pd.DataFrame]:
    """A frame for each case, with a row for each step: the states, the time and the covariates."""
    is_kept = panel.is_followed()
    starts_late = is_kept.any(axis=1) & ~is_kept[:, 0]
    if time is None and source.options.pad_starts:
        is_kept = up_to_last(is_kept)
    elif time is None and starts_late.any():
        source.facts.append(
            "Each case's frame begins at its own first row, so its steps count from its entry. For "
            "late entry, or for models by position, give pad_starts=True."
        )
    cases, steps = np.nonzero(is_kept)
    rows = cases if panel.rows is None else panel.rows[is_kept]
    columns = {str(name): states[is_kept].to_array() for name, states in panel.channels.items()}
    if time is not None and panel.times is not None:
        columns[time] = panel.times[is_kept]
    for name, column in covariates.items():
        if name != time:
            fixed = panel.per_case(column)  # A fixed covariate is known in the gaps too.
            columns[name] = (column.take(rows) if fixed is None else fixed[cases]).to_array()
    stacked = pd.DataFrame(columns, pd.Index(panel.steps)[steps])
    return [stacked.iloc[start:stop] for start, stop in pairwise(starts_of(is_kept.sum(axis=1)))]


def _counts(source: Source, panel: Panel, name: Hashable) -> Floats:
    counts = _read_weights(source, panel, "count", name)
    fractions = counts[counts % 1 > 0]
    if len(fractions) and source.options.weight_type is None:
        source.doubts.append(
            f"The count {fractions[0]:g} in {name!r} is not whole. For survey weights, "
            f"give weight={name!r} instead; for counts, add weight_type='count'."
        )
    return counts


def _survey_weights(source: Source, panel: Panel, name: Hashable) -> Floats:
    weights = _read_weights(source, panel, "weight", name)
    # Rows that share an id are records of one person, and so no table of frequencies.
    may_be_counts = panel.ids.is_unique and not (weights % 1).any() and weights.mean() != 1
    if may_be_counts and source.options.weight_type is None:
        source.doubts.append(
            f"The weights in {name!r} are whole numbers, and were rescaled from a sum of "
            f"{weights.sum():,.0f} to {len(weights):,}. If they say how often each row occurs, "
            f"give count={name!r} instead; if not, add weight_type='survey'."
        )
    return weights / weights.mean()


def _read_weights(source: Source, panel: Panel, argument: str, name: Hashable) -> Floats:
    """Each case's number in the column that `argument`, "count" or "weight", names."""
    column = source.without_marks(source.columns[name])
    if argument == "weight" or name in source.na_values.by_column:
        column = source.without_codes(column, name)
    else:  # A count of 9 is no code for missing, although 9 may be one among the states.
        column = source.typed(column, name, warns=True)
    by_case = panel.per_case(column)
    what = f"the {argument} {name!r}"
    if by_case is None:
        raise ValueError(f"{what} varies within a case; give {argument}= one that does not.")
    for value in by_case.values:
        if not (isinstance(value, int | float) and 0 <= value < np.inf):
            raise ValueError(f"{what} is {value!r}; give {argument}= numbers from 0 up.")
    if by_case.positions.min() < 0:
        raise ValueError(
            f"{what} is missing for case {panel.ids[by_case.positions.argmin()]}; fill it in, "
            "where 0 leaves a case out, or give na_values= by column if that blanked it."
        )
    weights = np.array(by_case.values, dtype=np.float64)[by_case.positions]
    if not weights.any():
        raise ValueError(f"{what} is 0 for every case; give another {argument}=.")
    return weights
