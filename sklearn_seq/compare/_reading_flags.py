"""The arguments of `read_sequences` as flags of the command."""

import argparse
import ast
import re
import shlex
from collections.abc import Callable, Mapping, Sequence
from typing import Any


def comma_list(text: str) -> list[str]:
    return [item.strip() for item in text.split(",")]


def _line(text: str) -> int | None:
    if text.lower() == "none":
        return None
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"must be a line's number or 'none'; got {text}")
    return int(text)


def _number_or_text(text: str) -> float | str:
    try:
        return int(text) if text.isdecimal() else float(text)
    except ValueError:
        return text


# For each argument of read_sequences: the placeholder of its value, its help, and its parser.
_FLAGS: dict[str, tuple[str, str, Callable[[str], Any]]] = {
    "id": (
        "NAME",
        "the column that identifies a case, or several as A,B; '' if all rows are one sequence",
        lambda text: text or [],
    ),
    "columns": ("A,B,C:F", "wide table: the steps; C:F is a range, and : is all", str),
    "time": ("NAME", "long table: the column of times, or its parts as YEAR,MONTH,DAY", str),
    "state": ("NAME", "long table, spells or paths: the column of states; A,B are combined", str),
    "begin": ("NAME", "spells: the column of first times", str),
    "end": ("NAME", "spells: the column of last times", str),
    "separator": ("TEXT", "paths: what divides the steps, as in A-A-B; '' divides letters", str),
    "covariates": ("A,B", "columns to predict from", str),
    "weight": ("NAME", "the column of survey weights", str),
    "weight_type": ("KIND", "survey or count: what --weight holds, if it is whole numbers", str),
    "count": ("NAME", "the column of frequencies, which are kept as they are", str),
    "period": (
        "LENGTH",
        "take the last state in each period: a number, or year, quarter, month, week, day, hour, "
        "minute or second",
        _number_or_text,
    ),
    "ties": ("RULE", "rows that share a time: error (default), order (keep all) or last", str),
    "time_format": ("FORMAT", "how times are written, such as %%d/%%m/%%Y", str),
    "time_order": ("A,B,C", "all the times, first to last", comma_list),
    "na_values": (
        "A,B",
        "further cells that mean missing, such as -9,-8; age=999 is for one column, and "
        "w1:w5=9 for a range; the flag may be repeated",
        str,
    ),
    "delimiter": (
        "CHARACTER",
        r"if it is not recognised; \t is a tab",
        lambda t: t.replace(r"\t", "\t"),
    ),
    "decimal": ("MARK", "the decimal mark, if it is ambiguous", str),
    "encoding": ("NAME", "such as cp1250, if the file is neither Unicode nor Windows-1252", str),
    "header": ("LINE", "the line with the column names, or none", _line),
    "sheet": (
        "NAME",
        "the sheet of a workbook or table of an R file, by name or counted from 1",
        str,
    ),
}
# For each boolean argument: its default, and the help of the switch that reverses it.
_SWITCHES = {
    "keep_default_na": (True, "keep NA, a dot, * and %% as states"),
    "fill_gaps": (True, "long table: take each case's rows as consecutive steps"),
    "end_inclusive": (True, "spells: the next one begins at the end, as in (start, stop]"),
    "keep_time": (False, "long table: keep each visit with its time"),
    "pad_starts": (True, "with covariates that vary: count each case's steps from its own entry"),
}


def flag_of(argument: str) -> str:
    return f"--{argument.replace('_', '-')}"


def add_reading_flags(compare: argparse.ArgumentParser) -> None:
    reading = compare.add_argument_group(
        "reading FILE", "What is not given is taken from the file, if it is evident there."
    )
    for name, (metavar, text, kind) in _FLAGS.items():
        reading.add_argument(
            flag_of(name),
            action="append" if name == "na_values" else "store",
            metavar=metavar,
            help=text,
            type=kind,
            default=argparse.SUPPRESS,
        )
    for name, (default, text) in _SWITCHES.items():
        reading.add_argument(
            _switch(name),
            dest=name,
            action="store_false" if default else "store_true",
            help=text,
            default=argparse.SUPPRESS,
        )


def _switch(name: str) -> str:
    return flag_of(f"no_{name}" if _SWITCHES[name][0] else name)


def reading_options(args: argparse.Namespace) -> dict[str, Any]:
    """The arguments of `read_sequences` that the user gave."""
    options = {name: getattr(args, name) for name in [*_FLAGS, *_SWITCHES] if name in args}
    if "na_values" in options:
        options["na_values"] = _na_values(options["na_values"])
    return options


def _na_values(texts: list[str]) -> list[str] | dict[str, list[str]]:
    """Join the values of --na-values. A label such as >=5 names no column."""
    by_columns: dict[str, list[str]] = {}
    for text in texts:
        match = re.fullmatch(r"([^=]*[^=<>!,])=(.*)", text)
        columns, cells = match.groups() if match else (":", text)
        by_columns.setdefault(columns, []).extend(filter(None, comma_list(cells)))
    return by_columns[":"] if list(by_columns) == [":"] else by_columns


def join_dashed_values(argv: Sequence[str]) -> list[str]:
    """argparse would take the -9,-8 after --na-values for a flag."""
    joined: list[str] = []
    for word in argv:
        if joined and joined[-1] in map(flag_of, _FLAGS) and re.match(r"-(?!-[a-z])", word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def _as_word(items: list[Any], prefix: str = "") -> str:
    """A list as one word of a shell's command line."""
    return shlex.quote(prefix + ",".join(map(str, items)))


def respell_arguments(message: str, other_flags: Mapping[str, str]) -> str:
    """Respell the Python arguments in a message as flags.

    `other_flags` maps the arguments that are not about reading to the names of their flags.
    """

    def flag(name: str) -> str:
        return flag_of(other_flags.get(name, name))

    def respell(match: re.Match[str]) -> str:
        name, value = match[1], match[2] or ""
        if name in _SWITCHES:
            is_default = value == str(_SWITCHES[name][0])
            return f"no {_switch(name)}" if is_default else _switch(name)
        if value.startswith("{"):
            return " ".join(
                f"{flag(name)} {_as_word(cells, '' if columns == ':' else f'{columns}=')}"
                for columns, cells in ast.literal_eval(value).items()
            )
        if value.startswith("["):
            value = _as_word(ast.literal_eval(value))
        return f"{flag(name)} {'none' if value == 'None' else value}".rstrip()

    names = "|".join([*_FLAGS, *_SWITCHES, *other_flags])
    message = re.sub(rf"(^|: )({names}) must", lambda m: f"{m[1]}{flag(m[2])} must", message)
    item = r"""(?:'[^'\\]*'|"[^"\\]*"|-?[\d.]+)"""
    items = rf"\[(?:{item}(?:, )?)*\]"
    values = rf"'[^']*'|{items}|\{{(?:{item}: {items}(?:, )?)+\}}|\w+(?:\.\d+)?"
    return re.sub(rf"(?<![\w'])({names})=({values})?", respell, message)
