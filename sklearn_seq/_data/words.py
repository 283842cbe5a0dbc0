"""Telling words and delimited paths from strings in which each character is a symbol."""

import re
from typing import Any

from sklearn_seq._utils.warn import warn
from sklearn_seq.exceptions import InputWarning

_SEPARATORS = ">→,;|/:\t-_. "
_GAPS = "-_."  # These separators may also be the gaps of an alignment.
_NUCLEOTIDES, _AMINO_ACIDS = "acgtun", "acdefghiklmnpqrstvwy"
# More distinct strings than this are not the labels of one sequence, and so many show a separator.
_MOST_WORDS = 200


def warn_if_words(X: Any, paths_only: bool = False) -> None:
    """Warn if `X` is a list of strings whose characters do not look like the symbols."""
    is_flat = isinstance(X, list | tuple) or len(getattr(X, "shape", ())) == 1
    if not (is_flat and all(isinstance(row, str) for row in X)):
        return
    distinct = [row for row in dict.fromkeys(X) if row]
    rows = list(map(str, distinct[:_MOST_WORDS]))
    if separator := next((mark for mark in _SEPARATORS if _separates(mark, rows)), None):
        example = next(row for row in rows if separator in row)
        remedy = (
            f"If {separator!r} separates the labels, use io.read_sequences with "
            f"separator={separator!r}, or split the strings into lists."
        )
    elif not paths_only and 1 < len(distinct) <= _MOST_WORDS and _are_words(rows):
        example, remedy = rows[0], "If each string is one label of a single sequence, pass [X]."
    else:
        return
    warn(
        f"Each string in X, such as {example[:40]!r}, is read as a sequence of characters. "
        f"{remedy} If the characters are meant, pass [list(row) for row in X].",
        InputWarning,
    )


def _separates(mark: str, rows: list[str]) -> bool:
    """Whether `mark` stands between labels, and is no symbol such as the gap of an alignment."""
    paths = [row.split(mark) for row in rows if mark in row]
    has_labels = [all(any(map(str.isalnum, part)) for part in path) for path in paths]
    if 2 * sum(has_labels) <= len(paths):
        return False
    if mark not in _GAPS:
        return True
    has_runs = any(len(part) != 1 for path in paths for part in path)
    if has_runs and set("".join(rows).lower()) <= {*_NUCLEOTIDES, *_GAPS}:
        return False
    if len(set(map(len, rows))) > 1:
        return all(has_labels)
    # In equally long strings, separators lie at the same places, and gaps anywhere.
    return len(paths) == len(rows) and len({tuple(map(len, path)) for path in paths}) == 1


def _are_words(rows: list[str]) -> bool:
    """Whether these distinct strings look like the labels of one sequence.

    A word seldom repeats a letter, while a sequence uses the few symbols of its alphabet over and
    over. Short strings of DNA, of amino acids or of a run such as a to f are still sequences.
    """
    stems = {match and match[1] for match in (re.fullmatch(r"(\D+)\d+", row) for row in rows)}
    if len(stems) == 1 and None not in stems:  # S1, S2, S3
        return True
    text = "".join(rows).lower()
    letters = set(filter(str.isalpha, text))
    if len(letters) < max(min(len(text) / 3, 8), 5):
        return False
    is_dna = sum(map(text.count, _NUCLEOTIDES)) >= 0.8 * len(text)
    is_run = ord(max(letters)) - ord(min(letters)) <= len(letters) < 20
    is_peptide = all(row.isupper() and len(row) >= 7 for row in rows) and letters <= {*_AMINO_ACIDS}
    seldom_repeats = sum(len(set(row.lower())) for row in rows) >= 0.65 * len(text)
    return seldom_repeats and not (is_dna or is_run or is_peptide)
