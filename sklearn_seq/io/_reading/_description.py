"""What was understood of a file, in a few lines, and which of its states look like mistakes."""

from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from sklearn_seq._utils.checks import list_some
from sklearn_seq.io._reading._column import Column
from sklearn_seq.io._reading._doubts import near_duplicates
from sklearn_seq.io._reading._missing import ALL_COLUMNS, as_number, is_no_answer, outlying_codes
from sklearn_seq.io._reading._numbers import MISSING_MARKS
from sklearn_seq.io._reading._options import find_names
from sklearn_seq.io._reading._panel import Panel
from sklearn_seq.io._reading._roles import MANY_STATES, Roles
from sklearn_seq.io._reading._source import MARKS, ROW_NAMES, Source, some

_MAX_SHOWN = 12  # The description lists this many steps or states, which fill about one line.


def describe(
    source: Source, roles: Roles, panel: Panel, covariates: dict[str, Column], result: Bunch
) -> Iterator[str]:
    """The lines of the description: what was read, then the notes, and then the warnings."""
    yield f"Format: {source.kind}"
    yield from _describe_panel(panel)
    if panel.times is not None:
        first, last = np.nanmin(panel.times), np.nanmax(panel.times)
        yield f"Times: kept in {result.time!r}, from {first:g} to {last:g}"
    if covariates:
        described = (_describe_covariate(panel, *covariate) for covariate in covariates.items())
        yield f"Covariates: {', '.join(described)}"
    if result.weight_type == "count":
        yield f"Counts: {roles.weighted_by!r}, which add up to {result.sample_weight.sum():,.12g}"
    elif result.weight_type == "survey":
        yield f"Weights: {roles.weight!r}, rescaled to mean 1"
    left_out = roles.free(source)
    if left_out:
        yield f"Left out: {list_some(left_out, 20)}"
    yield from (f"Note: {fact}" for fact in source.facts)
    if ROW_NAMES in source.columns and source.delimiter is not None:
        use = "the ids" if ROW_NAMES in roles.id else "left out"
        yield f"Note: The unnamed first column holds row names, which are {use}."
    for mark, n_cells in source.marks_found.items():
        cells = some(n_cells, "cell")
        yield f"Note: {mark!r} was taken as missing, as {MARKS[mark]} writes it ({cells})."
    yield from (f"Warning: {doubt}" for doubt in dict.fromkeys(source.doubts))


def _describe_panel(panel: Panel) -> Iterator[str]:
    yield f"Layout: {panel.layout}"
    id_names = [name for name in panel.ids.names if name is not None]
    identified = f", identified by {list_some(id_names)}" if id_names else ""
    shared = "" if panel.ids.is_unique else f", in {panel.ids.nunique():,} groups that share an id"
    yield f"Cases: {len(panel.ids):,}{identified}{shared}"
    steps = panel.steps
    shown = steps if len(steps) <= _MAX_SHOWN else [*steps[:8], "...", *steps[-3:]]
    yield f"Steps: {len(steps):,} ({', '.join(shown)})"
    for j, (name, states) in enumerate(panel.channels.items()):
        yield f"States{f' in {name!r}' if j else ''}: {_describe_states(states)}"

    # Cells before a case's start and after its end are no gaps, and are told apart from them.
    channels, is_followed = panel.channels.values(), panel.is_followed()
    is_seen = np.any([(states.positions >= 0).any(axis=1) for states in channels], axis=0)
    n_cases = {
        "starting after the first step": (is_seen & ~is_followed[:, 0]).sum(),
        "ending before the last step": (is_seen & ~is_followed[:, -1]).sum(),
        "without any state": (~is_seen).sum(),
    }
    ends = [f"{some(n, 'case')} {what}" for what, n in n_cases.items() if n]
    n_cells = is_followed.sum() * len(channels)
    n_gaps = n_cells - sum(states.counts.sum() for states in channels)
    gaps = f"{n_gaps:,} of {n_cells:,} cells ({n_gaps / n_cells:.1%})" if n_gaps else "none"
    if ends:
        yield f"Missing: {gaps} between the cases' starts and ends\nEnds: {', '.join(ends)}"
    else:
        yield f"Missing: {gaps}"


def _describe_states(states: Column) -> str:
    values, counts = states.values, states.counts
    commonest = np.argsort(-counts, kind="stable")[:_MAX_SHOWN]
    if all(as_number(value) is None for value in values):
        shown = [f"{values[i]!r} {counts[i]:,}" for i in commonest]
    else:  # A word keeps a code apart from its count.
        shown = [f"{values[i]!r} in {some(counts[i], 'cell')}" for i in commonest]
    return f"{len(values):,} ({', '.join(shown)}{', ...' if len(values) > _MAX_SHOWN else ''})"


def _describe_covariate(panel: Panel, name: str, column: Column) -> str:
    fixed = panel.per_case(column)
    kind = "text" if any(isinstance(value, str) for value in column.values) else "numbers"
    n_missing = ((fixed or column).positions < 0).sum()
    missing = f", missing in {some(n_missing, 'case' if fixed else 'row')}" if n_missing else ""
    return f"{name!r} ({'fixed' if fixed else 'varies in time'}, {kind}{missing})"


def doubts_about_states(source: Source, roles: Roles, panel: Panel) -> Iterator[str]:
    """Tell of states that may mean missing, that may be one, or that may be no states at all."""
    if source.negative_labels:
        advice = _advise_na_values(source, roles, roles.states, list(source.negative_labels))
        yield (
            f"The label {list_some(source.negative_labels.values())} has a negative code; if it "
            f"means missing, give {advice}."
        )
    for channel, states in panel.channels.items():
        names = roles.columns or [channel]
        is_settled = source.na_values.covers_all_columns or all(
            name in source.na_values.by_column for name in names
        )
        suspects, problem = _suspects_of_missing(source, states)
        if suspects and not (is_settled or source.negative_labels):
            advice = _advise_na_values(source, roles, names, suspects)
            yield f"{list_some(suspects)} {problem}; if it means missing, give {advice}."
        yield from _doubts_about_labels(states)


def _suspects_of_missing(source: Source, states: Column) -> tuple[list[Any], str]:
    """The states that may mean missing, and what to say of them."""
    # Where the file writes missing as NA, a quoted "NA" is a label.
    marks = MISSING_MARKS - {"none"} - ({"na"} if "NA" in source.marks_found else set())
    texts = [state for state in states.values if isinstance(state, str)]
    suspects = [text for text in texts if text.lower() in marks or is_no_answer(text)]
    suspects += outlying_codes(states.values)
    words = [state for state in states.values if as_number(state) is None]
    if not suspects and len(words) == 1 and len(states.values) > 2 and not states.is_declared:
        return words, "stands among numbers"
    return suspects, "counts as a state"


def _advise_na_values(source: Source, roles: Roles, names: list[Hashable], cells: list[Any]) -> str:
    """Write out the argument that makes these cells missing in the columns `names` alone."""
    key: Hashable = ALL_COLUMNS
    if roles.covariates or len(names) < len(roles.states):
        key = names[0] if len(names) == 1 else f"{names[0]}:{names[-1]}"
        if find_names(source.columns, key, "na_values") != names:  # The range holds others too.
            key = ",".join(map(str, names))
    return source.na_values.advice(key, cells)


def _doubts_about_labels(states: Column) -> Iterator[str]:
    values = states.values
    count_of = dict(zip(values, states.counts.tolist(), strict=True))
    texts = [state for state in values if isinstance(state, str)]
    for group in near_duplicates(texts):
        # Short labels such as a and A may be two alleles, unless one of them is rare.
        counts = [count_of[label] for label in group]
        if len(group[0]) > 2 or 20 * min(counts) < max(counts):
            yield f"{list_some(group)} count as different states; if they are one, respell them."
    twice = sorted({str(state) for state in values if not isinstance(state, str)} & set(texts))
    if twice:
        yield f"{list_some(twice)} is a state both as a number and as text; give columns one type."
    if len(values) <= MANY_STATES:
        return
    numbers = [number for number in map(as_number, values) if number is not None]
    codes = states.positions
    if len(numbers) > MANY_STATES and any(number % 1 for number in numbers):
        yield "The states look like measurements, and each value counts as a label; bin them first."
    elif ((codes < 0) | (codes == codes.max(axis=1, keepdims=True))).all():
        yield (
            f"The state has {len(values):,} values and never changes within a case, so it looks "
            "like an id; give another state=."
        )
    elif len(values) > 0.9 * sum(count_of.values()):
        yield "Hardly any state occurs twice, so the state looks like an id; give another state=."
