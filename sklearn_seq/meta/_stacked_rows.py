"""One data set as several densities encode it, each in its own way.

Each member of a stack keeps its own alphabets. One of them, the *leader*, speaks to the user: the
codes and posteriors of the others are translated into its own. The leader is a sequence density if
there is one, since its single alphabet covers those of all columns.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import xlogy

from sklearn_seq._data.encoding import WrappedRows, fingerprints_of
from sklearn_seq._data.labels import MISSING, UNKNOWN, Alphabet
from sklearn_seq._sequences import SequenceEncoder
from sklearn_seq._utils.types import Array, Floats, Ints
from sklearn_seq.meta._foreign import ForeignEncoder
from sklearn_seq.meta._membership_rows import MembershipEncoder


@dataclass(frozen=True, eq=False)
class StackedEncoder:
    """The `encoders` of all members, and the number of the `leader` among them."""

    encoders: tuple[Any, ...]
    leader: int

    # Each member's score already holds its own factor for unknown labels.
    reserve = 0.0

    @classmethod
    def of(cls, encoders: Sequence[Any]) -> "StackedEncoder":
        """Choose the leader. Among encoders of sequences it is the first with the most covariates.

        One that stands for another library's estimator knows no labels, and so comes last.
        """

        def rank(encoder: Any) -> tuple[bool, int]:
            n_covariates = (
                len(encoder.all_covariates) if isinstance(encoder, SequenceEncoder) else -1
            )
            return not is_foreign(encoder), n_covariates

        return cls(tuple(encoders), max(range(len(encoders)), key=lambda k: rank(encoders[k])))

    @cached_property
    def to_leader(self) -> list[Ints | None]:
        """For each member, a table with the leader's code for each of its columns and codes.

        A member whose codes are those of the leader needs none.
        """
        leaders = _alphabets(self)
        tables: list[Ints | None] = []
        for alphabets in map(_alphabets, self.encoders):
            pairs = list(zip(alphabets, cycle(leaders)))
            table = np.full((len(pairs), max(map(len, alphabets), default=0)), UNKNOWN)
            for line, (alphabet, leading) in zip(table, pairs, strict=True):
                line[: len(alphabet)] = [leading.code_of.get(x, UNKNOWN) for x in alphabet.labels]
            tables.append(None if all(a.labels == b.labels for a, b in pairs) else table)
        return tables

    def labels_beyond_the_leader(self, k: int) -> list[Any]:
        """The labels of member k that the leader has no code for."""
        pairs = zip(_alphabets(self.encoders[k]), cycle(_alphabets(self)))
        return [
            x
            for alphabet, leading in pairs
            for x in alphabet.labels
            if x is not None and x not in leading.code_of
        ]

    @property
    def lengths(self) -> Ints:
        """The lengths of the training sequences."""
        return self.encoders[self.leader].lengths

    def decode(self, rows: "StackedRows") -> Any:
        return self.encoders[self.leader].decode(rows.inner)

    def fill(self, X: Any, rows: "StackedRows", values: Floats) -> Any:
        return self.encoders[self.leader].fill(X, rows.inner, values)

    def label_frame(self, rows: "StackedRows", posteriors: Floats) -> pd.DataFrame:
        return self.encoders[self.leader].label_frame(rows.inner, posteriors)

    def missing_columns(self, X: Any, rows: "StackedRows") -> pd.Index:
        return self.encoders[self.leader].missing_columns(X, rows.inner)


@dataclass(frozen=True, eq=False)
class StackedRows(WrappedRows):
    """The same rows in the encoding of each member. Those of the leader are the `inner` ones.

    In rows that are `continued` for a forecast, UNKNOWN also marks the cells not asked about.
    Training rows may have `groups`, which stay within one fold.
    """

    parts: tuple[Any, ...]
    encoder: StackedEncoder
    continued: bool = False
    groups: Array | None = None

    @cached_property
    def inner(self) -> Any:
        return self.parts[self.encoder.leader]

    def take(self, index: Ints) -> "StackedRows":
        groups = None if self.groups is None else self.groups[index]
        return replace(self, parts=tuple(part.take(index) for part in self.parts), groups=groups)

    @classmethod
    def concatenate(cls, parts: Sequence["StackedRows"]) -> "StackedRows":
        by_member = zip(*(rows.parts for rows in parts), strict=True)
        joined = tuple(type(pieces[0]).concatenate(pieces) for pieces in by_member)
        groups = [rows.groups for rows in parts if rows.groups is not None]
        return cls(joined, parts[0].encoder, groups=np.concatenate(groups) if groups else None)

    def fingerprints(self) -> list[bytes]:
        keys = [part.fingerprints() for part in self.parts]
        if self.groups is not None:
            keys.append(fingerprints_of(pd.factorize(self.groups)[0][:, None]))
        return list(map(b"".join, zip(*keys, strict=True)))

    def count_unknown(self) -> Ints:
        """The members' scores already allow for their unknown labels."""
        return np.zeros(len(self), dtype=np.int64)

    def filled(self, values: Floats) -> "StackedRows":
        """The `values` are the leader's codes. A label that a member lacks is UNKNOWN to it."""
        parts = []
        for k, part in enumerate(self.parts):
            leaders_codes = self.leaders_codes(k)
            if leaders_codes is None:
                parts.append(part.filled(values))
                continue
            matches = leaders_codes == values[:, None]
            codes = np.where(matches.any(axis=1), matches.argmax(axis=1), UNKNOWN)
            parts.append(part.filled(np.where(np.isnan(values), np.nan, codes)))
        return replace(self, parts=tuple(parts))

    def absorbed_at_entry(self, fate: int) -> "StackedRows":
        return replace(self, parts=tuple(part.absorbed_at_entry(fate) for part in self.parts))

    def leaders_codes(self, k: int) -> Ints | None:
        """The line of member k's table in `to_leader` for each missing cell, if it has a table."""
        table = self.encoder.to_leader[k]
        if table is None:
            return None
        if len(table) == 1:  # All cells of a sequence have one alphabet.
            return table.repeat(len(self.missing_cell_rows()), axis=0)
        return table[np.nonzero(self.parts[k].codes == MISSING)[1]]


class StackMember(NamedTuple):
    """A view of `density`, the member number `k` of a stack, that takes `StackedRows`.

    `encode` turns the user's data into such rows.
    """

    density: Any
    k: int
    encode: Callable[[Any], StackedRows]

    def _log_proba(self, rows: StackedRows) -> Floats:
        """Members differ in which labels they know, so this includes the factor for the others."""
        part = rows.parts[self.k]
        if not rows.continued:
            return self.density._score_rows(part) + self.density._log_entry(part)
        # Only the members' shares matter here, and so only the labels that the leader knows.
        n_known = part.count_known()
        reserve = self.density._encoder.reserve
        factor = xlogy(rows.count_known() - n_known, reserve) + n_known * np.log1p(-reserve)
        return self.density._log_proba(part) + factor

    def _log_entry(self, rows: StackedRows) -> Floats:
        return self.density._log_entry(rows.parts[self.k])

    def _posteriors(self, rows: StackedRows) -> Floats:
        return self._recoded(rows, self.density._posteriors(rows.parts[self.k]))

    def _forecast(self, rows: StackedRows, steps: int) -> Floats:
        return self._recoded(rows, self.density._forecast(rows.parts[self.k], steps))

    def _draw_missing(self, rows: StackedRows, rng: np.random.Generator) -> Floats:
        values = self.density._draw_missing(rows.parts[self.k], rng)
        codes = rows.leaders_codes(self.k)
        return values if codes is None else codes[np.arange(len(values)), values.astype(np.int64)]

    def _sample_rows(self, n_samples: int, rng: np.random.Generator, *options: Any) -> StackedRows:
        drawn = self.density._sample_rows(n_samples, rng, *options)
        return self.encode(self.density._encoder.decode(drawn))

    def _recoded(self, rows: StackedRows, proba: Floats) -> Floats:
        """Move the columns of a distribution per missing cell to the leader's codes."""
        codes = rows.leaders_codes(self.k)
        if codes is None:
            return proba
        cell, code = np.nonzero(codes >= 0)
        recoded = np.zeros((len(proba), max(map(len, _alphabets(rows.encoder)))))
        recoded[cell, codes[cell, code]] = proba[cell, code]
        return recoded


def is_foreign(encoder: Any) -> bool:
    """Whether the cells that a member scores are hidden inside another library's estimator."""
    if isinstance(encoder, StackedEncoder):
        return is_foreign(encoder.encoders[encoder.leader])
    return isinstance(encoder, ForeignEncoder)


def _alphabets(encoder: Any) -> Sequence[Alphabet]:
    """The alphabet of each column of codes. For a stack, these are its leader's."""
    if isinstance(encoder, StackedEncoder):
        return _alphabets(encoder.encoders[encoder.leader])
    if isinstance(encoder, MembershipEncoder):
        return _alphabets(encoder.inner)
    return [encoder.alphabet] if isinstance(encoder, SequenceEncoder) else encoder.alphabets
