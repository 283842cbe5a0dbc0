"""From the user's own file to sequences that are ready to fit."""

import os
from collections.abc import Hashable, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import pandas as pd
from sklearn.utils import Bunch

from sklearn_seq._data.frames import is_polars
from sklearn_seq._utils.limits import BudgetError
from sklearn_seq._utils.warn import warn
from sklearn_seq.exceptions import InputWarning
from sklearn_seq.io._reading._description import describe, doubts_about_states
from sklearn_seq.io._reading._formats import load_file, load_frame
from sklearn_seq.io._reading._genetics import read_genetics, select_sites
from sklearn_seq.io._reading._options import Options
from sklearn_seq.io._reading._panel import Panel
from sklearn_seq.io._reading._result import assemble
from sklearn_seq.io._reading._roles import Roles, assign_roles
from sklearn_seq.io._reading._source import Source
from sklearn_seq.io._reading._stacked import read_long, read_spells
from sklearn_seq.io._reading._text import decompress
from sklearn_seq.io._reading._wide import read_paths, read_wide

_LAYOUTS = {"wide": read_wide, "paths": read_paths, "long": read_long, "spells": read_spells}


def read_sequences(
    path_or_frame: Any,
    *,
    id: Any = None,
    columns: Any = None,
    time: Any = None,
    state: Any = None,
    begin: Hashable = None,
    end: Hashable = None,
    separator: str | None = None,
    covariates: Any = None,
    weight: Hashable = None,
    time_format: str | None = None,
    time_order: Sequence[Any] | None = None,
    na_values: Any = None,
    keep_default_na: bool = True,
    fill_gaps: bool = True,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: int | str | None = "auto",
    sheet: int | str | None = None,
    count: Hashable = None,
    weight_type: str | None = None,
    period: float | str | None = None,
    ties: str = "error",
    end_inclusive: bool = True,
    keep_time: bool = False,
    pad_starts: bool = False,
) -> Bunch:
    """Read sequences from a file or a frame, and say what was understood.

    The format is told by content: a text table, Excel, Stata, SPSS, SAS, Parquet, RDS, FASTA or
    phased VCF. A table is wide, long, spells or a column of paths. Roles that are not given are
    taken from the columns where they are evident; otherwise the error names the argument to give.

    Parameters
    ----------
    path_or_frame : str, path-like, or pandas or Polars DataFrame
        The file, which may be compressed, or the table itself.
    id : column name or list of them, optional
        What identifies a case, such as "id" or ["center", "id"]. [] says that nothing does, so
        that a long table is one sequence.
    columns : list of column names or str, optional
        The steps of a wide table. In a text such as "a,b,c:f", "c:f" is a range, and ":" is all
        columns that have no other role.
    time : column name or list of them, optional
        The time of each row of a long table, which has a row per case and time. Several columns,
        such as ["year", "month", "day"], are its parts, with the largest unit first.
    state : column name or list of them, optional
        The state in a long table or in spells, or the column of paths. Several are channels.
    begin, end : column names, optional
        The first and the last time of each spell.
    separator : str, optional
        What divides the steps in a column of paths. "" divides letters.
    covariates : list of column names or str, optional
        The columns to predict from, fixed or varying in time.
    weight : column name, optional
        A survey weight, which is the same in all rows of a case. It is rescaled to mean 1.
    time_format : str, optional
        How the times are written, such as "%d/%m/%Y".
    time_order : list, optional
        All the times, first to last. One of these two is needed unless the times are numbers,
        dates, clock times or one prefix with a number.
    na_values : value, list or dict, optional
        States and covariates that mean missing, such as [-9, -8]. A dict has them by column, as
        in {"w1:w5": [9], "age": [999]}, where the key ":" stands for all columns.
    keep_default_na : bool, default=True
        Take R's unquoted NA, Stata's dot and TraMineR's * and % as missing.
    fill_gaps : bool, default=True
        In a long table, put the steps on the regular grid of the times, so that a time which a
        case lacks is a missing cell. If False, each case's rows are consecutive steps.
    delimiter : str, optional
        The character between the cells of a text table; " " stands for any run of spaces.
    decimal : {".", ","}, optional
        The decimal mark of numbers that are written as text.
    encoding : str, optional
        Python's name for the encoding. By default, text that is not Unicode is Windows-1252.
    header : "auto", int or None, default="auto"
        The line that holds the column names, counted from 1, or None if there is none.
    sheet : str or int, optional
        The sheet of a workbook, or the table in an R file, by name or counted from 1.
    count : column name, optional
        How many cases each sequence stands for. Counts are kept as they are.
    weight_type : {"survey", "count"}, optional
        What `weight` holds. Without it, whole numbers draw a warning, as they may be counts.
    period : float or str, optional
        Make each step the last state in a period, for a long table or spells. For dates it is
        "year", "quarter", "month", "week", "day", "hour", "minute", "second" or a number of
        days. Numeric times have periods that start at its multiples: 1 puts 2.0 to 2.99 together.
    ties : {"error", "order", "last"}, default="error"
        What to do with rows of one case that share a time. "order" keeps them all, in the order
        of the file, and each case's rows are then consecutive steps. "last" keeps the last state.
        With `period`, only a tie between different states at the end of a period is an error.
    end_inclusive : bool, default=True
        Whether a spell covers its `end`. If False, the next spell may begin there.
    keep_time : bool, default=False
        Return a frame per case, with a row per visit and its time as a number. Dates become days
        since the first. In a wide table, the names of the steps must hold their times.
    pad_starts : bool, default=False
        Where there is a frame per case, begin each at the first step of the study, with missing
        cells until the case enters. Late entry and models by position need this. Otherwise each
        frame begins at the case's own first row, as it always does with `keep_time`.

    Returns
    -------
    Bunch
        - `data` has a row per case, indexed by id: a column per step, then the covariates. With
          channels, `keep_time` or a covariate that varies in time, it is a list with a frame per
          case: the states, then the time, then the covariates.
        - `sample_weight` holds the weights or counts, or is None.
        - `weight_type` is "survey", "count" or None accordingly.
        - `groups` holds the ids if rows share them, as a person's two haplotypes do, or is None.
        - `ids` has the id of each row.
        - `covariates`, `channels` and `time` are the values for an estimator's arguments of
          those names, or None.
        - `irregular` says whether a long table's own times lie on no regular grid.
        - `description` says what was understood.

    See Also
    --------
    read_table : Read a text table as it stands.
    sequences_from_long : Reshape a long frame, and guess nothing.

    Notes
    -----
    It asks for an argument if the column taken for the state never changes within a case, if a step
    looks like a column of counts, or if all rows would make one sequence although the time starts
    again for each value of a column. Spells of more than 1,000 steps draw a warning that suggests a
    `period`. Unphased heterozygous genotypes are refused.

    Several columns of `time` are the parts of a date if their names hold the words year (of four
    digits), quarter, month, week, day, hour, minute or second. With `time_format`, they are joined
    by spaces. Weeks begin on Monday, and a `period` of some days is counted from the first date.

    A whole number in `na_values` also matches its spellings with decimals, such as 99.0 and 99,00.
    A numeric covariate stays numeric if only its codes for missing, or a few of its many values,
    have value labels. Labels from Stata and SPSS keep the order of their codes. Cells that Excel
    holds as numbers stay so, whatever `decimal` is.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"id": [1, 1, 2], "year": [2022, 2020, 2021], "job": [*"aba"]})
    >>> panel = read_sequences(table, time="year", state="job")
    >>> print(panel.description)
    Format: data frame
    Layout: long, with the state in 'job' and the time in 'year'
    Cases: 2, identified by 'id'
    Steps: 3 (2020, 2021, 2022)
    States: 2 ('a' 2, 'b' 1)
    Missing: 1 of 4 cells (25.0%) between the cases' starts and ends
    Ends: 1 case starting after the first step, 1 case ending before the last step
    """
    arguments = locals()
    is_path = isinstance(path_or_frame, str | os.PathLike)
    if not (is_path or isinstance(path_or_frame, pd.DataFrame) or is_polars(path_or_frame)):
        raise TypeError(
            f"path_or_frame must be a path or a DataFrame; got {type(path_or_frame).__name__}."
        )
    source = Source(Options(**{field.name: arguments[field.name] for field in fields(Options)}))
    if count is not None and (weight is not None or weight_type == "survey"):
        raise ValueError("count= is for frequencies and weight= for survey weights; give one.")
    if weight_type is not None and weight is None and count is None:
        raise ValueError("weight_type= says what kind the weights are; give weight= too.")
    covariates = [] if covariates is None else covariates
    given = Roles(id, columns, time, state, begin, end, separator, covariates, weight, count)

    try:
        roles, panel = _read_panel(source, path_or_frame, given)
        if not panel.states.values:
            raise ValueError("every state is missing; check columns=, state= and na_values=.")
        covariates = {str(name): source.covariate(name) for name in roles.covariates}
        result = assemble(source, roles, panel, covariates)
    except ValueError as error:
        name = os.fspath(path_or_frame) if is_path else "the frame"
        kind = BudgetError if isinstance(error, BudgetError) else ValueError
        raise kind(f"Cannot read {name}: {error}") from error.__cause__
    if source.columns:  # The states of FASTA and VCF are what those formats say they are.
        source.doubts += doubts_about_states(source, roles, panel)
    result.description = "\n".join(describe(source, roles, panel, covariates, result))
    for doubt in dict.fromkeys(source.doubts):
        warn(doubt, InputWarning)
    return result


def _read_panel(source: Source, path_or_frame: Any, given: Roles) -> tuple[Roles, Panel]:
    """Load the table into `source`, give its columns their roles, and lay its cases on steps."""
    if isinstance(path_or_frame, str | os.PathLike):
        raw = decompress(decompress(Path(path_or_frame).read_bytes()))  # BCF is gzipped in itself.
        panel = read_genetics(source, raw)
        if panel is not None:
            if replace(given, columns=None) != Roles():
                raise ValueError(
                    f"a {source.kind} file has its own layout; of the arguments that name columns, "
                    "give only columns=."
                )
            return Roles(), select_sites(source, panel, given.columns)
        load_file(source, raw)
    else:
        load_frame(source, path_or_frame, {})
    roles = assign_roles(source, given)
    source.options.check_layout(roles.layout, roles.time is not None or roles.layout == "spells")
    try:
        return roles, _LAYOUTS[roles.layout](source, roles)
    except ValueError as error:
        if isinstance(error, BudgetError) or roles.layout in ("wide", "paths"):
            raise
        raise ValueError(f"{error}{roles.describe_guesses()}") from None
