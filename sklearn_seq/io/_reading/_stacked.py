"""The layouts with several rows per case: a row per time, or a row per spell."""

import re
from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from sklearn_seq._utils.checks import list_some
from sklearn_seq._utils.limits import check_work
from sklearn_seq._utils.ragged import positions_of, starts_of
from sklearn_seq._utils.types import Array, Floats, Ints
from sklearn_seq.io._reading._dates import write_time
from sklearn_seq.io._reading._numbers import MISSING_MARKS
from sklearn_seq.io._reading._panel import Panel, check_size, numbered_steps
from sklearn_seq.io._reading._roles import Roles
from sklearn_seq.io._reading._source import Source, some
from sklearn_seq.io._reading._time import place_in_time
from sklearn_seq.io._reading._timeline import (
    Steps,
    Timeline,
    count_visits,
    find_grid,
    find_periods,
    schedule,
    suggest_period,
)

# If the rows fill less than this share of the panel, as the sessions in a log do, each case starts
# at its own first step.
_MIN_PANEL_FILLED = 0.1
_MANY_STEPS = 1000  # Spells that make more steps draw the advice to give a period.
_LAST_IN_PERIOD = "Each step is the last state in its period"
_LARGER_UNIT = re.compile(r"(.*[\W_]|s)?(?P<year>year|yr)|month|week|day|date", re.IGNORECASE)


class _Stack:
    """The case and the states of each row of the source, until the rows are put on steps."""

    def __init__(self, source: Source, roles: Roles):
        self.source = source
        self.roles = roles
        self.cases, self.ids = source.cases(roles.id)
        self.states = {name: source.states([name])[:, 0] for name in roles.states}
        self.has_state = np.any([column.positions >= 0 for column in self.states.values()], axis=0)

    def name_case(self, row: int) -> str:
        """The id of a row, for a message."""
        if not self.roles.id:
            return "the sequence"
        id = self.ids.to_frame().astype(object).iloc[self.cases[row]]
        return ", ".join(f"{name} {part}" for name, part in zip(self.roles.id, id, strict=True))

    def note_left_out(self, rule: str, n_kept: int, n_all: int, noun: str = "rows") -> None:
        """Say in the description how much of the table a rule has cost."""
        fact = f"{rule}, which leaves out {n_all - n_kept:,} of {n_all:,} {noun}."
        self.source.facts.append(fact)

    def last_at_each_step(self, rows: Ints, steps: Ints, ranks: Ints) -> Ints:
        """Of the `rows` on one step of a case, keep the last, preferring one with a state.

        Each row has one of the `steps`, and one of the `ranks` in time. The sort is stable, so the
        file's order breaks ties. The result holds positions in `rows`.
        """
        cases = self.cases[rows]
        order = np.lexsort((ranks, self.has_state[rows], steps, cases))
        is_last = (np.diff(cases[order]) != 0) | (np.diff(steps[order]) != 0)
        return np.sort(order[np.append(is_last, True)])

    def changes_within_cases(self, values: Floats, ranks: Array) -> Floats:
        """The change in `values` from each row of a case to its next, in the order of `ranks`."""
        order = np.lexsort((ranks, self.cases))
        return np.diff(values[order])[np.diff(self.cases[order]) == 0]

    def lay_out(self, layout: str, rows: Ints, steps: Steps) -> Panel:
        """Make the panel in which each of the `rows` fills its step."""
        cases, n_cases = self.cases[rows], len(self.ids)
        first = steps.numbers.min()
        offsets, times_at = steps.numbers - first, steps.times_at
        n_cells = n_cases * (int(offsets.max()) + 1)
        if times_at is not None and len(rows) < _MIN_PANEL_FILLED * n_cells:
            starts = pd.Series(offsets).groupby(cases).transform("min").to_numpy()
            if starts.any():
                offsets, times_at = offsets - starts, None
                self.source.facts.append(
                    "Cases lie far apart in time, so each starts at its own first step."
                )
        n_steps = int(offsets.max()) + 1
        check_size(n_cases, n_steps)
        grid = np.full((n_cases, n_steps), -1, dtype=np.int32)
        grid[cases, offsets] = rows
        names = numbered_steps(n_steps)
        if times_at is not None:
            names = list(map(write_time, times_at(first + np.arange(n_steps))))
            empty = [names[j] for j in np.flatnonzero((grid < 0).all(axis=0))]
            if empty:
                self.source.facts.append(
                    f"No case has a row at {list_some(empty)}: those are gaps."
                )
        channels = {
            name: column.take(grid).without_unused() for name, column in self.states.items()
        }
        return Panel(layout, self.ids, names, channels, cases=self.cases, rows=grid)


def read_long(source: Source, roles: Roles) -> Panel:
    """Put each row on the step of its time, or of its period."""
    stack, options = _Stack(source, roles), source.options
    cases, rows = stack.cases, np.arange(source.n_rows)
    layout = f"long, with the state in {list_some(roles.states)}"
    if roles.time is None:
        return stack.lay_out(layout, rows, Steps(count_visits(cases, rows)))
    positions, timeline = source.times([roles.time])
    times = positions[:, 0]
    ranks = timeline.ranks[times]
    periods = None if options.period is None else find_periods(timeline, options.period)[0]
    untied = stack.last_at_each_step(rows, ranks, ranks)
    n_ties = len(rows) - len(untied)
    if n_ties and options.ties == "error":
        _check_ties(stack, timeline, times, periods)
    if not timeline.has_dates:
        _check_against_larger_units(stack, timeline, ranks)

    steps = schedule(timeline, cases[untied], times[untied], roles.time)
    is_irregular = steps.notice is not None
    if periods is not None:
        rows = stack.last_at_each_step(rows, periods.numbers[times], ranks)
        steps = Steps(periods.numbers[times[rows]], periods.times_at)
        stack.note_left_out(_LAST_IN_PERIOD, len(rows), len(cases))
    elif n_ties and options.ties == "last":
        rows = untied
        stack.note_left_out("Of rows that share a time the last was kept", len(rows), len(cases))
    elif n_ties:
        steps = Steps(count_visits(cases, ranks))
        source.facts.append(
            f"The file's order settled {some(n_ties, 'tie')} in time. Each case's rows are "
            "consecutive steps, whatever the time between them."
        )
    if options.keep_time or not options.fill_gaps:
        steps = Steps(count_visits(cases[rows], ranks[rows]))
    if steps.notice:
        source.doubts.append(f"{steps.notice} {_advice_on_visits(stack, timeline, times)}")
    numbers = source.times_to_keep(timeline)[times] if options.keep_time else None
    panel = stack.lay_out(f"{layout} and the time in {roles.time!r}", rows, steps)
    kept_times = None if numbers is None else np.append(numbers, np.nan)[panel.rows]
    return replace(panel, times=kept_times, is_irregular=is_irregular)


def _check_ties(stack: _Stack, timeline: Timeline, times: Ints, periods: Steps | None) -> None:
    """Refuse rows of one case that share a time.

    With periods, a tie matters only if it ends a period in different states, since only there
    would the order of the file decide the state.
    """
    ranks, rows = timeline.ranks[times], np.arange(len(times))
    is_refused = is_tied = pd.MultiIndex.from_arrays([stack.cases, ranks]).duplicated()
    if periods is not None:
        states = pd.Series(stack.source.groups(stack.roles.states)).where(stack.has_state)
        n_states = states.groupby([stack.cases, ranks]).transform("nunique").to_numpy()
        ends_period = np.isin(rows, stack.last_at_each_step(rows, periods.numbers[times], ranks))
        is_refused = ends_period & (n_states > 1)
    if is_refused.any():
        row = int(is_refused.argmax())
        raise ValueError(
            f"{stack.name_case(row)} has more than one row at {stack.roles.time} "
            f"{write_time(timeline.values[times[row]])} ({is_tied.sum():,} of {len(rows):,} rows "
            f"repeat a time); {_advice_on_ties(stack.source, stack.roles)}."
        )


def _advice_on_ties(source: Source, roles: Roles) -> str:
    """Name the likely causes of tied rows, with their remedies.

    The time may be the wrong column, the id or the time may have a second part, or events may
    truly coincide.
    """
    if source.n_distinct([*roles.id, roles.time]) == source.n_distinct(roles.id):
        return (
            f"{roles.time!r} never changes within a case, so give another time=, or begin= and "
            "end= for spells; ties='order' takes each case's rows as they come"
        )
    remedy = "ties='order' keeps them all, in the file's order"
    if source.options.period is not None:
        remedy = "ties='last' lets the file's order say which ends the period"
    advice = f"if events may share a time, {remedy}; or else give another id= or time="
    # A second part tells the tied rows apart, and still leaves each case several rows.
    n_cases = {
        name: source.n_distinct([name, *roles.id])
        for name in source.columns
        if name not in roles.states and source.is_unique([name, *roles.id, roles.time])
    }
    part = min(n_cases, key=n_cases.__getitem__, default=None)
    if part is None or 2 * n_cases[part] > source.n_rows:
        return advice
    if _LARGER_UNIT.fullmatch(str(part)):
        return f"if {part!r} is a part of the time, {_advise_parts(roles, part)}; {advice}"
    return f"if {part!r} tells cases apart, give id={[part, *roles.id]!r}; {advice}"


def _advise_parts(roles: Roles, larger_unit: Hashable) -> str:
    return f"give time={[larger_unit, *(roles.time_parts or [roles.time])]!r}"


def _advice_on_visits(stack: _Stack, timeline: Timeline, times: Ints) -> str:
    """Name the arguments that settle what a step is, where the times lie on no grid."""
    is_infinite = timeline.moments.dtype.kind == "f" and np.isinf(timeline.moments).any()
    if timeline.is_order_only or is_infinite:
        return "Give fill_gaps=False to confirm that."
    numbers = timeline.as_numbers()[times]
    period = suggest_period(timeline, stack.changes_within_cases(numbers, numbers))
    return (
        "Give fill_gaps=False to confirm that, keep_time=True to keep each visit with its time, "
        f"or {period} for even steps that hold only the last state in each period."
    )


def _check_against_larger_units(stack: _Stack, timeline: Timeline, ranks: Ints) -> None:
    """Doubt a time in whose order a column of years, days or the like goes backwards.

    The time may then be only a part, such as a month, that starts again in each larger unit.
    """
    source, roles = stack.source, stack.roles
    for name, column in source.columns.items():
        unit = _LARGER_UNIT.fullmatch(str(name))
        if not unit or name in [roles.time, *roles.time_parts]:
            continue
        column = column.renamed(
            None if str(value).lower() in MISSING_MARKS else value for value in column.values
        )
        larger = place_in_time(column.values) if column.values else None
        if larger is None or larger.doubt:
            continue
        larger_ranks = np.append(larger.ranks, np.nan)[column.positions]
        goes_back = (stack.changes_within_cases(larger_ranks, ranks) < 0).any()
        # "day" may be the day of the week, which goes back in the order of the file too.
        is_cyclic = (stack.changes_within_cases(larger_ranks, np.arange(len(ranks))) < 0).any()
        if goes_back and (unit["year"] or timeline.has_durations or not is_cyclic):
            source.doubts.append(
                f"In the order of {roles.time!r}, {name!r} goes backwards within a case; if the "
                f"two make up the time, {_advise_parts(roles, name)}."
            )


def read_spells(source: Source, roles: Roles) -> Panel:
    """Repeat each row for all the steps, or periods, that its spell covers."""
    stack, options = _Stack(source, roles), source.options
    remedy = "fill it in, where a spell that still goes on ends at its case's last observed time"
    ends, timeline = source.times([roles.begin, roles.end], remedy)
    if options.period is None:
        # Only an inclusive end on the last day of a month stands for the whole of that month.
        grid = find_grid(timeline, finest=options.end_inclusive or not timeline.has_dates)
        if grid is None:
            raise ValueError(
                "the spells' times lie on no regular grid; give period=, such as "
                f"{_period_for_spells(timeline, ends)}, for the last state in each period."
            )
        ranks, opens_step = grid.numbers, np.ones(len(grid.numbers), dtype=bool)
    else:
        grid, opens_step = find_periods(timeline, options.period)
        ranks = timeline.ranks
    first, last = grid.numbers[ends].T
    if not options.end_inclusive:
        last = last - opens_step[ends[:, 1]]  # A spell that stops as a step opens has none of it.
        _check_for_events(stack)
    spells = _valid_spells(stack, ranks[ends], timeline.values.take(ends[:, 0]))

    _check_spans(stack.cases[spells], first[spells], last[spells], timeline)
    lengths = (last - first + 1)[spells]
    check_size(len(stack.ids), int(lengths.sum()) // len(stack.ids))
    rows = np.repeat(spells, lengths)
    steps = first[rows] + positions_of(starts_of(lengths))
    if options.period is not None:
        kept = stack.last_at_each_step(rows, steps, ranks[ends[rows, 0]])
        rows, steps = rows[kept], steps[kept]
        stack.note_left_out(_LAST_IN_PERIOD, len(pd.unique(rows)), len(spells), "spells")
    bounds = "both inclusive" if options.end_inclusive else "the end not inclusive"
    layout = f"spells of {list_some(roles.states)} from {roles.begin!r} to {roles.end!r}, {bounds}"
    panel = stack.lay_out(layout, rows, Steps(steps, grid.times_at))
    if options.period is None and len(panel.steps) > _MANY_STEPS and not timeline.is_order_only:
        source.doubts.append(
            f"The spells make {len(panel.steps):,} steps, which are slow to fit. A longer period, "
            f"such as {_period_for_spells(timeline, ends)}, takes the last state in each, and so "
            "hides shorter spells; a period of one step keeps them all."
            + _advice_on_dates(timeline)
        )
    return panel


def _check_spans(cases: Ints, first: Ints, last: Ints, timeline: Timeline) -> None:
    """Refuse spells from step `first` to step `last` that would take too long to write out.

    A few rows can make millions of steps, as when dates such as 05042000 are taken for numbers.
    """
    starts = pd.Series(first).groupby(cases).transform("min").to_numpy()
    n_steps = int((last - starts).max()) + 1
    check_work(
        30_000 * n_steps,  # It takes about 30 µs to name a step and make a column of it.
        f"The spells make {n_steps:,} steps, and writing these out",
        f"Give period= to round the times to longer periods.{_advice_on_dates(timeline)}",
    )


def _advice_on_dates(timeline: Timeline) -> str:
    """A sentence to add if the times were taken as numbers, but are long enough to be dates."""
    if timeline.moments.dtype.kind not in "iuf" or timeline.moments.min() < 10_000:
        return ""
    return " If the numbers are dates, give their format, such as time_format='%d%m%Y'."


def _check_for_events(stack: _Stack) -> None:
    """Doubt a state that looks like the status in R's survival package, which ends a spell."""
    for name, column in stack.states.items():
        is_named = re.fullmatch(r"status|event|cens.*", str(name), re.IGNORECASE)
        if is_named and any(re.fullmatch(r"0|False|[Cc]ensor.*", str(v)) for v in column.values):
            stack.source.doubts.append(
                f"{name!r} was taken as the state during each spell, but it may be the event at "
                "the spell's end. If so, give state= a column with the state during the spell."
            )


def _period_for_spells(timeline: Timeline, ends: Ints) -> str:
    """Suggest a period that fits about ten times into the usual spell."""
    return suggest_period(timeline, np.diff(timeline.as_numbers()[ends]).ravel() / 10)


def _valid_spells(stack: _Stack, ranks: Ints, begin_times: pd.Index) -> Ints:
    """The rows whose spells take up time, in order. Spells that overlap are refused.

    `ranks` has the shape (n_rows, 2), and orders the begins and the ends in time.
    """
    source, options = stack.source, stack.source.options
    begin, end = ranks.T

    def refuse(rows: Ints, fault: str) -> None:
        if len(rows):
            case, time = stack.name_case(rows[0]), write_time(begin_times[rows[0]])
            raise ValueError(f"the spell of {case} from {time} {fault}.")

    refuse(np.flatnonzero(end < begin), "ends before it begins; correct it")
    rows = np.flatnonzero((end > begin) | options.end_inclusive)
    if not len(rows):
        raise ValueError("every spell ends where it begins; give end_inclusive=True.")
    if len(rows) < len(ranks):
        source.doubts.append(
            "A spell that ends where it begins covers no step, which leaves out "
            f"{some(len(ranks) - len(rows), 'spell')}; give such spells a later end if they count."
        )
    if options.ties == "last":
        spans = pd.MultiIndex.from_arrays([begin[rows], end[rows]]).factorize()[0]
        kept = rows[stack.last_at_each_step(rows, spans, rows)]
        stack.note_left_out("Of spells with the same times the last was kept", len(kept), len(rows))
        rows = kept
    rows = rows[np.lexsort((end[rows], begin[rows], stack.cases[rows]))]
    is_same_case = np.diff(stack.cases[rows]) == 0
    before, after = rows[:-1][is_same_case], rows[1:][is_same_case]
    states = source.groups(stack.roles.states)
    is_repeat = (ranks[before] == ranks[after]).all(axis=1) & (states[before] == states[after])
    refuse(after[is_repeat], "is there twice, with one state; ties='last' reads it once")
    too_early = "begins before the one before is over"
    refuse(after[begin[after] < end[before]], f"{too_early}; spells must not overlap")
    if options.end_inclusive:
        remedy = "as in survival's (start, stop], give end_inclusive=False"
        touching = after[begin[after] == end[before]]
        refuse(touching, f"{too_early}; if the ends are not inclusive, {remedy}")
    return rows
