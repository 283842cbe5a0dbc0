"""The layouts with a row per case: a column per step, or a path in one cell."""

import re
from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from sklearn_seq._data.step_names import MONTH_NUMBERS
from sklearn_seq._utils.checks import list_some
from sklearn_seq.io._reading._column import is_alphabetical
from sklearn_seq.io._reading._dates import write_time
from sklearn_seq.io._reading._panel import Panel, check_size, from_ragged, numbered_steps
from sklearn_seq.io._reading._paths import RUN, split_path
from sklearn_seq.io._reading._roles import Roles
from sklearn_seq.io._reading._source import Source
from sklearn_seq.io._reading._timeline import Timeline, grid_size


def read_wide(source: Source, roles: Roles) -> Panel:
    """Make a step of each of the columns, in the order of the times in their names."""
    timeline = _times_in_names(source, roles.columns)
    order = _order_of_columns(source, roles, timeline)
    names = [roles.columns[j] for j in order]
    states = source.states(names)
    times = None
    if source.options.keep_time:
        numbers = None if timeline.doubt else source.times_to_keep(timeline)[order]
        if numbers is None or (np.diff(numbers) <= 0).any():
            raise ValueError(
                f"the names {list_some(names)} are not rising times, as keep_time=True needs; "
                "rename the columns, or give time_format=."
            )
        times = np.broadcast_to(numbers, states.positions.shape)
    steps = list(map(write_time, names))
    layout = "wide, with a row per case"
    return Panel(layout, source.row_ids(roles.id), steps, {"state": states}, times)


def _times_in_names(source: Source, names: list[Hashable]) -> Timeline:
    """Place the names in time, if need be without an ending or a first word that all share.

    That finds the times in job_Jan 2020, w10_job, and R's X2020.01.31.
    """
    timeline = source.place(names)
    if not timeline.doubt:
        return timeline
    texts = list(map(str, names))
    for affix in map(re.compile, [r"(?<=\d)\D+$", r"^(?:[^\W\d_]+[\W_]|X(?=\d))"]):
        if len({"".join(affix.findall(text)) for text in texts}) == 1:
            texts = [affix.sub("", text) for text in texts]
    months = [MONTH_NUMBERS.get(text.lower(), 0) for text in texts]
    if all(months) and texts == sorted(texts) and months != sorted(months):
        source.doubts.append("The months are in alphabetical order; give time_order=.")
    return source.place(texts)


def _order_of_columns(source: Source, roles: Roles, timeline: Timeline) -> list[int]:
    """Sort the columns if their names are evidently times, unless the user listed them."""
    names, options = roles.columns, source.options
    as_they_stand = list(range(len(names)))
    in_time = np.argsort(timeline.ranks, kind="stable").tolist()
    if options.time_order is not None or options.time_format is not None:
        return in_time
    if timeline.doubt:
        return as_they_stand
    # Numbers are times if they lie close together, as those of rs90 and rs4988235 do not. Less
    # close will do if the names were sorted as text, since nobody chose that order.
    size = grid_size(timeline)
    if not timeline.has_dates and size > len(names) * (100 if is_alphabetical(names) else 5):
        return as_they_stand
    if size > len(names) and not options.keep_time:
        source.facts.append("The columns are unevenly spaced in time; each is one step.")
    if in_time == as_they_stand:
        return in_time
    if "columns" in roles.guessed:
        source.doubts.append(
            "The columns were put in the order of the times in their names; time_order= gives "
            "another."
        )
        return in_time
    source.doubts.append(
        "The columns were taken in the given order, but their names suggest "
        f"{list_some(names[j] for j in in_time)}; time_order= confirms an order."
    )
    return as_they_stand


def read_paths(source: Source, roles: Roles) -> Panel:
    """Split each path into its steps, and write out runs such as (A,2)."""
    name = roles.state
    column = source.as_labels(source.na_values.blank(source.columns[name], name))
    paths = [split_path(path, roles.separator) for path in column.values]
    if paths and all(RUN.fullmatch(step) for path in paths for step in path):
        runs = [[RUN.findall(step)[0] for step in path] for path in paths]
        check_size(len(runs), max(sum(int(duration) for _, duration in path) for path in runs))
        paths = [[state for state, duration in path for _ in range(int(duration))] for path in runs]
    # A missing cell has the position -1, and so takes the empty path at the end.
    states = from_ragged([*paths, []])[column.positions]
    steps_in_name = split_path(name, roles.separator)
    if roles.separator and len(steps_in_name) > 1 and set(steps_in_name) <= set(states.values):
        raise ValueError("the first line looks like a path, not a name; give header=None.")
    states = states.renamed(value or None for value in states.values)
    states = source.as_labels(source.na_values.blank(states, name))
    # The steps are text in every format, so they get their type as those of a text table do.
    states = replace(source, delimiter=",").typed(states, "states")
    layout = f"paths in {name!r}, split at {roles.separator!r}"
    steps = numbered_steps(states.positions.shape[1])
    return Panel(layout, source.row_ids(roles.id), steps, {name: states})
