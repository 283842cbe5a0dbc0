"""Telling words and delimited paths from strings in which each character is a symbol."""

from itertools import islice
from typing import Any

from sklearn_seq._core.warn import warn
from sklearn_seq.exceptions import InputWarning

_SEPARATORS = ">,;|/\t- "
_N_INSPECTED = 1000


def warn_if_words(X: Any) -> None:
    """Warn if `X` is a list of strings whose characters do not look like the symbols."""
    if not (isinstance(X, list | tuple) or len(getattr(X, "shape", ())) == 1):
        return
    rows = list(islice(X, _N_INSPECTED))
    if not all(isinstance(row, str) for row in rows):
        return
    rows = [str(row) for row in dict.fromkeys(rows) if row]
    if separator := next((mark for mark in _SEPARATORS if _separates(mark, rows)), None):
        example = next(row for row in rows if separator in row)
        remedy = (
            f"If {separator!r} separates the labels, use io.read_sequences with "
            f"separator={separator!r}, or split the strings into lists."
        )
    elif _are_words(rows):
        example, remedy = rows[0], "If each string is one label of a single sequence, pass [X]."
    else:
        return
    warn(
        f"Each string in X, such as {example[:40]!r}, is read as a sequence of characters. "
        f"{remedy} If the characters are meant, pass [list(row) for row in X].",
        InputWarning,
    )


def _separates(mark: str, rows: list[str]) -> bool:
    parts = [row.split(mark) for row in rows if mark in row]
    if not parts or 2 * sum(map(all, parts)) <= len(parts):
        return False
    if mark == "-" and len(set(map(len, rows))) == 1:  # The gaps of an alignment lie anywhere.
        return len(parts) == len(rows) and len({tuple(map(len, row)) for row in parts}) == 1
    return mark != "-" or all(map(all, parts))


def _are_words(rows: list[str]) -> bool:
    """Words are short, have vowels, seldom repeat a letter, and draw on the whole alphabet."""
    words = [row.lower() for row in rows]
    letters = {letter for word in words for letter in word if letter.isalpha()}
    if len(letters) < 4 or letters <= set("acgtun") or max(map(len, words)) > 25:
        return False
    is_run = ord(max(letters)) - ord(min(letters)) < len(letters) < 20
    has_vowels = all(set(word) & set("aeiouyäöüéèàáíóúåø") for word in words)
    variety = sum(len(set(word)) for word in words) / sum(map(len, words))
    return has_vowels and not is_run and variety >= 0.65
