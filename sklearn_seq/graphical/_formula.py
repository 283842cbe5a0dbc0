"""Reading and writing model formulas. A formula is parsed, never evaluated."""

import math
import re
from collections.abc import Hashable, Iterable, Sequence
from itertools import combinations
from numbers import Integral
from typing import Any, NamedTuple

import pandas as pd

from sklearn_seq._utils.checks import list_some
from sklearn_seq._utils.limits import check_work
from sklearn_seq.graphical._sets import Edge, VariableSet, first, members, set_of

_OPERATORS = "+:*~^`"
_TOKEN = re.compile(r"`(?:[^`]|``)*`|[+:*~^`]|[^+:*~^`]+")


class Term(NamedTuple):
    """A term of a formula, which stands for all interactions among `columns` up to `order`.

    Without `columns` it is the "." that means all of them, and without `order` there is no limit.
    """

    columns: tuple[int, ...]
    order: int | None = None


class ColumnFinder:
    """Finds the position of a column from its name, a unique prefix of that, or its position.

    `others` are columns of the data that the model does not use. Naming one gets its own error.
    """

    def __init__(self, names: Sequence[Hashable], others: Sequence[Hashable] = ()) -> None:
        self._n_offered = len(names)
        self._names = [*names, *others]
        self._exact: dict[Any, int] = {str(name): j for j, name in enumerate(self._names)}
        self._exact |= {name: j for j, name in enumerate(self._names)}

    def find(self, name: Any, argument: str) -> int:
        position = self._exact.get(name) if pd.api.types.is_hashable(name) else None
        if position is None:
            position = self._find_prefix(name, argument)
        if position >= self._n_offered:
            raise ValueError(
                f"{argument} names the column {self._names[position]!r}, which is not a variable "
                "of the model. Fit a model whose formula or marginal includes it."
            )
        return position

    def find_all(self, names: Any, argument: str) -> list[int]:
        """Find one column or a list of them, without repeats."""
        is_one = pd.api.types.is_hashable(names) and names in self._exact
        if is_one or not pd.api.types.is_list_like(names):
            names = [names]
        return list(dict.fromkeys(self.find(name, argument) for name in names))

    def _find_prefix(self, name: Any, argument: str) -> int:
        """Find a column that no name matches exactly, or say why there is none."""
        text = name if isinstance(name, str) else ""
        fitting = [
            j
            for j, full in enumerate(self._names)
            if text and isinstance(full, str) and full.startswith(text)
        ]
        fitting = [j for j in fitting if j < self._n_offered] or fitting
        if len(fitting) > 1:
            raise ValueError(
                f"{argument} has the ambiguous name {name!r}, which could mean "
                f"{list_some(self._names[j] for j in fitting)}. Write more of it."
            )
        if fitting:
            return fitting[0]
        # scikit-learn calls the columns of an array x0, x1 and so on.
        if re.fullmatch(r"x\d+", text):
            position = self._exact.get(int(text[1:]))
            if position is not None and isinstance(self._names[position], Integral):
                return position
        hint = " The only operators are '+', ':' and '*'." if re.search(r"[-\s(),/|]", text) else ""
        raise ValueError(
            f"{argument} has the unknown name {name!r}. The columns are "
            f"{list_some(self._names[: self._n_offered], 12)}.{hint}"
        )


def read_formula(formula: Any, columns: Sequence[Hashable], marginal: Any) -> list[Term]:
    """Read the model of a table, in which "." stands for the `marginal` columns or else for all."""
    names = ColumnFinder(columns)
    dot = range(len(columns)) if marginal is None else names.find_all(marginal, "marginal")
    terms = _read_terms(formula, names, "formula")
    if not (terms and dot):
        raise ValueError(f"{'formula' if dot else 'marginal'} must name a column.")
    return [Term(term.columns or tuple(dot), term.order) for term in terms]


def _read_terms(formula: Any, names: ColumnFinder, argument: str) -> list[Term]:
    """Read a formula, or a list whose items are formulas or lists of columns."""
    if isinstance(formula, str):
        return _parse(formula, names, argument)
    if not pd.api.types.is_list_like(formula) or isinstance(formula, dict):
        raise ValueError(
            f"{argument} must be a string such as 'a:b + b:c' or a list of lists of columns; "
            f"got {formula!r}."
        )
    terms = []
    for item in formula.to_numpy() if isinstance(formula, pd.DataFrame) else formula:
        if isinstance(item, str):
            terms += _parse(item, names, argument)
            continue
        columns = names.find_all(item, argument)
        if not columns:
            raise ValueError(f"{argument} has an empty term; each must name a column.")
        terms.append(Term(tuple(columns)))
    return terms


def read_sets(value: Any, names: ColumnFinder, argument: str) -> list[VariableSet]:
    """Read edges or interactions: a formula, a list of lists of columns, or one such list."""
    if value is None:
        return []
    if isinstance(value, list | tuple) and value and all(map(_is_one_name, value)):
        value = [value]
    sets = [set_of(term.columns) for term in _read_terms(value, names, argument)]
    if not all(sets):
        raise ValueError(f"{argument} must name its columns; '.' is for the formula only.")
    return sets


def read_edges(value: Any, names: ColumnFinder, argument: str) -> list[Edge]:
    """Read edges. A set of more than two columns stands for all its pairs."""
    sets = read_sets(value, names, argument)
    if any(variables.bit_count() < 2 for variables in sets):
        raise ValueError(f"{argument} needs two different columns for an edge; got {value!r}.")
    return list(dict.fromkeys(pair for s in sets for pair in combinations(members(s), 2)))


def limit_order(variables: VariableSet, order: int | None, n_discrete: int) -> list[VariableSet]:
    """List the generators of all interactions among `variables` up to `order`.

    The continuous variables count as one, since no two of them interact with a third variable.
    """
    discrete = members(variables & first(n_discrete))
    continuous = variables & ~first(n_discrete)
    if order == 1:
        return [1 << v for v in members(variables)]
    if order is None or order >= len(discrete) + bool(continuous):
        return [variables]
    n_terms = math.comb(len(discrete), order)
    check_work(
        100 * n_terms**2,  # Terms are compared in pairs, to find what they share.
        f"A model with {n_terms:,} terms of order {order}",
        "Lower the order, or name fewer columns in marginal.",
    )
    parts = [1 << v for v in discrete] + [continuous] * bool(continuous)
    return [sum(chosen) for chosen in combinations(parts, order)]


def write_formula(generators: Iterable[Iterable[Hashable]]) -> str:
    return " + ".join(":".join(map(_quote, generator)) for generator in generators)


def _quote(name: Hashable) -> str:
    text = str(name)
    is_plain = text == text.strip() and text not in ("", ".") and set(text).isdisjoint(_OPERATORS)
    return text if is_plain else "`" + text.replace("`", "``") + "`"


def _is_one_name(item: Any) -> bool:
    """Tell whether an item of a list is a column, and not a formula or a list of columns."""
    if isinstance(item, str):
        return set(item).isdisjoint(_OPERATORS)
    return not pd.api.types.is_list_like(item)


def _parse(formula: str, names: ColumnFinder, argument: str) -> list[Term]:
    """Cut a formula into terms at each '+', check them all, and then look up their names."""
    tokens = [token.strip() for token in _TOKEN.findall(formula) if not token.isspace()]
    pieces: list[list[str]] = [[]]  # the tokens of each term
    for token in tokens[1:] if tokens[:1] == ["~"] else tokens:
        if token == "+":
            pieces.append([])
        else:
            pieces[-1].append(token)
    for fault in filter(None, map(_find_fault, pieces)):
        raise ValueError(
            f"{argument} {formula!r} is malformed: {fault}. Write terms such as 'a:b + b:c:d', or "
            "'.^1', '.^2' or '.^.'."
        )
    return [_read_piece(piece, names, argument) for piece in pieces]


def _find_fault(tokens: list[str]) -> str | None:
    """Say what is wrong with the tokens of one term, if anything is."""
    if not tokens:
        return "a term is empty"
    if "`" in tokens:
        return "a backtick is not closed"
    if "~" in tokens:
        return "'~' may only come first, as there is no response"
    if "." in tokens or "^" in tokens:
        if len(tokens) != 3 or tokens[:2] != [".", "^"]:
            return "'.' and '^' are only allowed together, as a term of their own"
        is_order = re.fullmatch(r"\.|0*[1-9][0-9]*", tokens[2])
        return None if is_order else "the power must be '.' or a positive integer"
    if [token in (":", "*") for token in tokens] != [False, True] * (len(tokens) // 2) + [False]:
        return "each ':' or '*' must stand between two names, and each two names need one"
    return None


def _read_piece(tokens: list[str], names: ColumnFinder, argument: str) -> Term:
    if tokens[0] == ".":
        return Term((), None if tokens[2] == "." else int(tokens[2]))
    texts = [t[1:-1].replace("``", "`") if t[0] == "`" else t for t in tokens[::2]]
    return Term(tuple(names.find_all(texts, argument)))
