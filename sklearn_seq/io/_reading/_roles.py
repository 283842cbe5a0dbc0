"""Which column is the id, the time and the state: what was given, and what is evident."""

import re
from collections import Counter
from collections.abc import Collection, Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sklearn_seq._data.step_names import series_of_names
from sklearn_seq._utils.checks import list_some
from sklearn_seq.io._reading._missing import as_number, outlying_codes
from sklearn_seq.io._reading._options import find_name, find_names
from sklearn_seq.io._reading._paths import find_separator, looks_like_paths, mean_steps
from sklearn_seq.io._reading._source import ROW_NAMES, Source

_USUAL_NAMES = {
    "id": r"id|.*[\W_]id|id[\W_].*|(p|hh|case|user|subj|usubj|person|patient|subject)id|pidp|idno"
    r"|nr|who|case|person|subject|patient|participant|respondent|individual|user|customer",
    "time": r"t|time|timestamp|date|datetime|year|quarter|month|week|day|wave|round|visit|period"
    r"|step|age|when|.*[\W_](date|time|year|month)",
    "state": r"state|status",
    "begin": r"(spell[\W_]?)?(begin|start|from)([\W_]?(date|time|year|month|age))?",
    "end": r"(spell[\W_]?)?(end|stop|to|until)([\W_]?(date|time|year|month|age))?",
}
# Each argument, and those that belong to other layouts than it does.
_CONFLICTS = {
    "time": ["columns", "begin", "end", "separator"],
    "columns": ["state", "begin", "end"],
    "separator": ["begin", "end"],
}
_FEW_ROWS = 10  # With fewer, steps may well share no labels by chance.
MANY_STATES = 20  # A column with more values may hold ids or measurements, and not states.


@dataclass
class Roles:
    """The names of the columns, by role.

    The first fields start as the arguments of `read_sequences`, and `assign_roles` completes them
    in place. Then `id`, `columns` and `covariates` are lists, and `id` is empty if there is no id.
    """

    id: Any = None
    columns: Any = None
    time: Any = None
    state: Any = None
    begin: Hashable = None
    end: Hashable = None
    separator: str | None = None
    covariates: Any = field(default_factory=list)
    weight: Hashable = None
    count: Hashable = None
    channels: list[Hashable] = field(default_factory=list)
    """The columns of states after the first."""
    time_parts: list[Hashable] = field(default_factory=list)
    """The columns that make up the time, if there are several. `time` then names their union."""
    layout: str = ""
    """One of "wide", "long", "spells" and "paths"."""
    guessed: list[str] = field(default_factory=list)
    """The roles that the user left to the reader."""

    @property
    def states(self) -> list[Hashable]:
        """All the columns that hold states."""
        return self.columns or [self.state, *self.channels]

    @property
    def weighted_by(self) -> Hashable:
        """The column of counts or of weights."""
        return self.weight if self.count is None else self.count

    @property
    def names(self) -> list[Hashable]:
        """The columns that have a role, once for each role that they have."""
        single = [self.time, self.state, self.begin, self.end, self.weight, self.count]
        several = [*(self.id or []), *(self.columns or []), *self.channels, *self.covariates]
        return [name for name in single if name is not None] + several + self.time_parts

    def free(self, source: Source) -> list[Hashable]:
        """The columns that have no role."""
        taken = {*self.names, ROW_NAMES}
        return [name for name in source.columns if name not in taken]

    def describe_guesses(self) -> str:
        """A sentence to follow an error, whose cause may be that a column has the wrong role."""
        names = vars(self) | {"id": self.id[0] if self.id else None}
        guesses = ", ".join(f"{r}={names[r]!r}" for r in self.guessed if names[r] is not None)
        return f" The reader guessed {guesses}; give any that is wrong." if guesses else ""


def assign_roles(source: Source, arguments: Roles) -> Roles:
    """Look up the columns that the user named, and find the others where they are evident.

    Where they are not, the error names the argument that would settle it.
    """
    roles = _look_up(source, arguments)
    if roles.time_parts:
        source.columns[roles.time] = source.joined_time(roles.time_parts)
    guessable = ["time", "begin", "end", "state", "id", "columns"]
    roles.guessed = [role for role in guessable if getattr(roles, role) is None]
    finder = _Finder(source, roles)
    if roles.id is None:
        roles.id = finder.find_id()
    roles.layout = finder.find_layout()
    if roles.layout == "paths" and roles.channels:
        raise ValueError(
            f"{roles.state!r} holds paths, and only a long table or spells can have several "
            "columns of states; give state= one column."
        )
    if roles.layout == "long" and roles.id is None:
        finder.check_one_sequence()
    elif roles.layout in ("long", "spells") and "state" in roles.guessed:
        finder.check_guessed_state()
    elif roles.layout == "wide" and "columns" in roles.guessed:
        finder.check_for_counts()
    roles.id = roles.id or []
    return roles


def _look_up(source: Source, arguments: Roles) -> Roles:
    """Find the named columns, and refuse arguments that contradict each other."""
    roles = Roles(separator=arguments.separator)
    for role in ("time", "begin", "end", "weight", "count", "id", "state", "covariates", "columns"):
        wanted = getattr(arguments, role)
        if wanted is None:
            continue
        if role in ("begin", "end", "weight", "count"):
            setattr(roles, role, find_name(source.columns, wanted, role))
            continue
        # A range passes over the columns of the roles before it.
        names = find_names(source.columns, wanted, role, taken=[ROW_NAMES, *roles.names])
        if not names and role not in ("id", "covariates"):
            raise ValueError(f"{role}= is empty; name at least one column.")
        if role == "state":
            roles.state, *roles.channels = names
        elif role == "time" and len(names) > 1:
            roles.time_parts = names
            roles.time = ", ".join(map(str, names))
        else:
            setattr(roles, role, names[0] if role == "time" else names)
    for one, others in _CONFLICTS.items():
        for other in others:
            if getattr(roles, one) is not None and getattr(roles, other) is not None:
                raise ValueError(
                    f"{one}= and {other}= belong to different layouts; give one of them."
                )
    # The time may be a covariate too. One part of an id or a time, such as the centre or the
    # year, may be a covariate, or a part of the other.
    id_parts = set(roles.id if len(roles.id or []) > 1 else [])
    n_roles = Counter(roles.names)
    n_roles.subtract(id_parts & set(roles.time_parts))
    n_roles.subtract({roles.time, *roles.time_parts, *id_parts} & set(roles.covariates))
    repeated = [name for name, n in n_roles.items() if n > 1]
    if repeated:
        raise ValueError(f"column {list_some(repeated)} is named twice; give it one role.")
    return roles


@dataclass
class _Finder:
    """Fills in the roles that the user left open, from the columns that are still free."""

    source: Source
    roles: Roles

    @property
    def free(self) -> list[Hashable]:
        return self.roles.free(self.source)

    @property
    def ids_repeat(self) -> bool:
        return bool(self.roles.id) and not self.source.is_unique(self.roles.id)

    def usual(self, role: str) -> list[Hashable]:
        """The free columns whose names are usual for a role. PatientId counts as patient_id."""
        pattern, word_break = re.compile(_USUAL_NAMES[role], re.I), r"(?<=[a-z])(?=[A-Z])"
        return [name for name in self.free if pattern.fullmatch(re.sub(word_break, "_", str(name)))]

    def varies_within_cases(self, name: Hashable) -> bool:
        ids = self.roles.id
        return self.source.n_distinct([*ids, name]) > self.source.n_distinct(ids)

    def values_in(self, names: list[Hashable]) -> set[Any]:
        return {value for name in names for value in self.source.columns[name].values}

    def is_mostly_among(self, name: Hashable, labels: Collection[Any]) -> bool:
        """Whether at least half of a column's filled cells hold one of the labels."""
        column = self.source.columns[name]
        is_among = np.array([value in labels for value in column.values], dtype=bool)
        return bool(2 * column.counts[is_among].sum() >= column.counts.sum())

    def find_id(self) -> list[Hashable] | None:
        """The id is a column with a usual name, or else the row names, or the first column."""
        source, roles = self.source, self.roles
        named = [name for name in self.free if str(name).lower() == "id"] or self.usual("id")
        unique = [name for name in named if source.is_unique([name])]
        is_stacked = roles.time is not None or roles.begin is not None
        # With a row per case, any unique one will do. With several rows, the choice matters.
        if len(named) > 1 and (is_stacked or self.usual("time") or not unique):
            raise ValueError(f"any of {list_some(named)} may identify the cases; give id=.")
        if named:
            return (unique or named)[:1]
        if ROW_NAMES in source.columns:
            only_count_rows = (is_stacked or self.usual("state")) and source.is_unique([ROW_NAMES])
            return None if only_count_rows else [ROW_NAMES]
        return self._first_column_as_id()

    def _first_column_as_id(self) -> list[Hashable] | None:
        """The first column is the id if its cells all differ, and it is neither time nor step."""
        source, roles = self.source, self.roles
        first, *others = source.columns
        column = source.columns[first]
        if not others or first not in self.free or not 2 < len(column.values) == source.n_rows:
            return None
        series = series_of_names(self.free)
        is_step = source.has_header and any(first in names for names in series)
        if is_step or first in self.usual("time"):
            return None
        if self.is_mostly_among(first, self.values_in(others)):
            return None
        has_states = roles.state is not None or roles.columns is not None or series
        if not has_states and looks_like_paths(column):
            raise ValueError(
                f"{first!r} may hold paths or ids; give state={first!r}, with count= if a column "
                f"says how often each path occurs, or else id={first!r}."
            )
        return [first]

    def find_layout(self) -> str:
        """Return the layout, after filling in the roles that it needs."""
        source, roles = self.source, self.roles
        if roles.separator is not None:
            self._find_paths()
            return "paths"
        if roles.columns is not None:
            return "wide"
        if self._is_spells():
            self._fill_in(["id", "begin", "end", "state"], "spells")
            return "spells"
        # Of several usual names, the time is the one whose values no case has twice.
        times = [name for name in self.usual("time") if source.is_unique([*(roles.id or []), name])]
        if roles.time is not None or self._is_long(times):
            if roles.time is None and len(times) == 1:
                roles.time = times[0]
            is_one_case = roles.time is not None and source.is_unique([roles.time])
            needed = ["time", "state"] if is_one_case else ["id", "time", "state"]
            self._fill_in(needed, "a long table")
            return "long"
        free = self.free
        if roles.state is None and len(free) == 1:
            return self._layout_of_one_column(free[0])
        if roles.state is None and not self.ids_repeat and not series_of_names(free):
            paths = [n for n in free if find_separator(source.columns[n]) not in (None, " ")]
            roles.state = paths[0] if len(paths) == 1 else None
        if roles.state is not None:
            return self._layout_of_one_column(roles.state)
        roles.columns = self._find_steps()
        return "wide"

    def _has_state(self) -> bool:
        return self.roles.state is not None or bool(self.usual("state"))

    def _is_spells(self) -> bool:
        if self.roles.begin is not None or self.roles.end is not None:
            return True
        are_named = bool(self.usual("begin") and self.usual("end"))
        has_ends = are_named or not self.source.options.end_inclusive
        return has_ends and self.roles.time is None and (self.ids_repeat or self._has_state())

    def _is_long(self, unique_times: list[Hashable]) -> bool:
        """Whether the table is long, although the user named no time."""
        needs_time = self.source.options.period is not None or self.source.options.keep_time
        if not self.ids_repeat:
            return self._has_state() and (needs_time or bool(unique_times and not self.roles.id))
        # Rows may share a time, so it is enough that it changes within a case.
        has_time = any(self._has_state() or self.varies_within_cases(t) for t in self.usual("time"))
        return needs_time or has_time

    def _fill_in(self, needed: list[str], layout: str) -> None:
        """Give each role to the one column with a usual name for it.

        Failing such a name, a state or a time is evident if no other column is left for it.
        """
        for role in needed:
            if getattr(self.roles, role) is not None:
                continue
            names = self.usual(role)
            if not names and role in ("state", "time"):
                kept_for_state = self.usual("state") if self.roles.state is None else []
                names = [name for name in self.free if name not in kept_for_state]
            if len(names) != 1:
                choices = list_some(names or self.free or self.source.columns, 12)
                choices += ", or several if they are its parts" if role == "time" else ""
                raise ValueError(
                    f"this looks like {layout}, but it is not evident which column is the {role}; "
                    f"give {role}= one of {choices}, or columns= if it is wide."
                )
            setattr(self.roles, role, names if role == "id" else names[0])

    def _find_paths(self) -> None:
        """Find the one column that the user's separator divides, and make it the state."""
        roles, columns = self.roles, self.source.columns
        names = roles.columns or ([roles.state] if roles.state is not None else self.free)
        if len(names) > 1 and roles.columns is None:
            names = [name for name in names if mean_steps(columns[name], roles.separator) >= 2]
        if len(names) != 1:
            raise ValueError(
                f"give state= the one column of paths among {list_some(self.free, 12)}."
            )
        if mean_steps(columns[names[0]], roles.separator) <= 1:
            raise ValueError(f"no cell of {names[0]!r} has two steps; give another separator=.")
        roles.state = names[0]
        roles.columns = None

    def _layout_of_one_column(self, name: Hashable) -> str:
        """A column of states without times holds paths, or else events one below the other."""
        roles = self.roles
        roles.state = name
        roles.separator = find_separator(self.source.columns[name])
        if roles.separator:
            return "paths"
        if self.ids_repeat:
            self.source.doubts.append(
                "No time was found, so each case's rows were taken in their order; give time= if "
                "there is one."
            )
            return "long"
        if roles.id == [ROW_NAMES]:  # They only count the rows.
            roles.id = None
        if roles.id:
            raise ValueError(
                f"each case has just one cell, in {name!r}; give separator= if it holds a path, "
                "where separator='' makes each letter a step."
            )
        if "state" in roles.guessed:
            self.source.doubts.append(
                f"Column {name!r} was read downwards as one sequence; give state={name!r} to "
                "confirm that, or separator= if each cell holds a path."
            )
        return "long"

    def _find_steps(self) -> list[Hashable]:
        """The steps of a wide table are a series of names, or else columns that share labels."""
        source, free = self.source, self.free
        if not free:
            raise ValueError("no column is left for the states; name fewer in the other arguments.")
        series = series_of_names(free) if source.has_header else []
        steps = series[0] if series else self._columns_that_share_labels()
        others = sorted(set(free) - set(steps), key=free.index)
        if series:
            labels = self.values_in(steps)
            is_clear = len(series) == 1 and not any(self.is_mostly_among(n, labels) for n in others)
            advice = f"columns=, such as columns={f'{steps[0]}:{steps[-1]}'!r}"
        else:
            may_be_long = self._may_be_long()
            if others and not may_be_long and source.n_rows < _FEW_ROWS:
                source.doubts.append("With so few rows, all columns count as steps; give columns=.")
                return free
            is_clear = not may_be_long and (not others or len(steps) > 2)
            advice = (
                "columns= for a wide table, begin=, end= and state= for spells, or id=, time= and "
                "state= for a long one"
            )
        if not is_clear or len(steps) <= len(others):
            if any(str(name).startswith("Unnamed: ") for name in free):
                advice = "header=LINE if the names stand on another line, or else columns="
            raise ValueError(
                f"it is not evident which of {list_some(free)} are steps; give {advice}."
            )
        if others:
            source.doubts.append(
                f"Column {list_some(others)} seems not to be a step, and was left out; give "
                "columns= to settle that, and covariates=, count= or weight= to use it."
            )
        return steps

    def _columns_that_share_labels(self) -> list[Hashable]:
        n_columns = Counter(v for name in self.free for v in self.source.columns[name].values)
        shared = {value for value, n in n_columns.items() if n > 1}
        return [name for name in self.free if self.is_mostly_among(name, shared)]

    def _may_be_long(self) -> bool:
        """Whether some column could be a time, although nothing shows that it is."""
        if not self.roles.id:
            return bool(self.usual("time"))
        return self.ids_repeat and any(
            self.source.is_unique([*self.roles.id, n]) for n in self.free
        )

    def check_one_sequence(self) -> None:
        """All rows would make one sequence. Ask if a column that is left over may be the id."""
        source, times = self.source, self.usual("time")
        candidates = [name for name in self.free if name not in times and self._may_be_id(name)]
        remedy = "or id=[] if all rows are one sequence"
        is_ordered = self.roles.time is not None or (times and source.is_unique(times))
        for name in [] if is_ordered else candidates:
            # A time that starts again for each value shows an id. If the rows of each value stand
            # together, that time may be any column; if not, it needs a usual name.
            stand_together = (np.diff(source.groups([name])) >= 0).all()
            for time in self.free if stand_together else times:
                if not source.is_unique([time]) and source.is_unique([name, time]):
                    raise ValueError(
                        "it is not evident which column identifies the cases; give id= one of "
                        f"{list_some(dict.fromkeys([name, *candidates]))}, {remedy}."
                    )
        if candidates:
            source.doubts.append(
                f"No id was found; give id= if one of {list_some(candidates)} tells cases apart, "
                f"{remedy}, as they were taken to be."
            )

    def _may_be_id(self, name: Hashable) -> bool:
        """Whether a column's values recur, and are no measurements."""
        values = self.source.columns[name].values
        do_recur = 1 < len(values) <= self.source.n_rows / 2
        return do_recur and not any((as_number(value) or 0) % 1 for value in values)

    def check_guessed_state(self) -> None:
        """Refuse a state that never changes: it is more likely an outcome, a group or an id."""
        state = self.roles.state
        if not self.ids_repeat or self.varies_within_cases(state):
            return
        others = list(filter(self.varies_within_cases, self.free))
        if others:
            raise ValueError(
                f"{state!r} never changes within a case, so it is not evident which column is the "
                f"state; give state= one of {list_some([*others, state], 12)}."
            )
        n_values = self.source.n_distinct([state])
        if n_values > MANY_STATES:
            raise ValueError(
                f"{state!r} never changes within a case and has {n_values:,} values, so it looks "
                f"like an id and not a state; give state={state!r} if it is one."
            )

    def check_for_counts(self) -> None:
        """Refuse a first or last step that may hold the counts of a table of patterns.

        Such a table has each pattern once, and its counts go far beyond the labels.
        """
        source, columns = self.source, self.roles.columns
        if len(columns) < 3 or self.roles.weighted_by is not None:
            return
        for name, steps in [(columns[-1], columns[:-1]), (columns[0], columns[1:])]:
            values = source.columns[name].values
            if not all(str(value).isdecimal() for value in values):
                continue
            labels = self.values_in(steps)
            highest = max((as_number(label) or 0 for label in labels), default=0)
            beyond = {value for value in values if as_number(value) > 2 * highest}
            beyond -= set(outlying_codes(values))
            if len(beyond) > 1 and len(labels) < source.n_rows and source.is_unique(steps):
                raise ValueError(
                    f"{name!r} may say how often each row occurs; give count={name!r} if so, or "
                    "columns= if it is a step."
                )
