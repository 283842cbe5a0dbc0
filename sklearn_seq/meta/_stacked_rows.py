"""One data set as several densities encode it, each in its own way.

Codes and posteriors are those of the leader: a sequence density if there is one, whose alphabet
then covers those of all columns.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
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
    """The encoders of the members, of which number `leader` speaks for all."""

    encoders: tuple[Any, ...]
    leader: int

    # Each member's score already holds its own factor for unknown labels.
    reserve = 0.0

    @classmethod
    def of(cls, encoders: Sequence[Any]) -> "StackedEncoder":
        """An encoder of sequences leads if there is one: the first with the most covariates.

        One that stands for another library's estimator knows no labels, and so comes last.
        """
        ranks = [
            len(e.all_covariates) if isinstance(e, SequenceEncoder) else -1 - is_foreign(e)
            for e in encoders
        ]
        return cls(tuple(encoders), ranks.index(max(ranks)))

    @cached_property
    def to_leader(self) -> list[Ints | None]:
        """Per member and column, the leader's code for each of its own; None if they are equal."""
        leading = _alphabets(self.encoders[self.leader])
        tables: list[Ints | None] = []
        for own in map(_alphabets, self.encoders):
            pairs = [(alphabet, leading[j % len(leading)]) for j, alphabet in enumerate(own)]
            table = np.full((len(own), max(map(len, own), default=0)), UNKNOWN)
            for j, (alphabet, lead) in enumerate(pairs):
                table[j, : len(alphabet)] = [lead.code_of.get(x, UNKNOWN) for x in alphabet.labels]
            tables.append(None if all(a.labels == b.labels for a, b in pairs) else table)
        return tables

    @cached_property
    def width(self) -> int:
        return max(map(len, _alphabets(self.encoders[self.leader])), default=1)

    @property
    def lengths(self) -> Ints:
        """Those of the training sequences."""
        return self.encoders[self.leader].lengths

    def decode(self, rows: "StackedRows") -> Any:
        return self.encoders[self.leader].decode(rows.leading)

    def fill(self, X: Any, rows: "StackedRows", values: Floats) -> Any:
        return self.encoders[self.leader].fill(X, rows.leading, values)

    def label_frame(self, rows: "StackedRows", posteriors: Floats) -> pd.DataFrame:
        return self.encoders[self.leader].label_frame(rows.leading, posteriors)

    def missing_columns(self, X: Any, rows: "StackedRows") -> pd.Index:
        return self.encoders[self.leader].missing_columns(X, rows.leading)


@dataclass(frozen=True, eq=False)
class StackedRows(WrappedRows):
    """The same rows once for each member.

    In rows that are `continued` for a forecast, UNKNOWN also marks the cells not asked about.
    Training rows may have `groups`, which stay within one fold.
    """

    parts: tuple[Any, ...]
    encoder: StackedEncoder
    continued: bool = False
    groups: Array | None = None

    @cached_property
    def leading(self) -> Any:
        return self.parts[self.encoder.leader]

    @cached_property
    def inner(self) -> Any:
        return self.leading

    def take(self, index: Ints) -> "StackedRows":
        groups = None if self.groups is None else self.groups[index]
        return replace(self, parts=tuple(part.take(index) for part in self.parts), groups=groups)

    @classmethod
    def concatenate(cls, parts: Sequence["StackedRows"]) -> "StackedRows":
        by_member = zip(*(rows.parts for rows in parts), strict=True)
        joined = tuple(type(own[0]).concatenate(own) for own in by_member)
        groups = [rows.groups for rows in parts if rows.groups is not None]
        return cls(joined, parts[0].encoder, groups=np.concatenate(groups) if groups else None)

    def fingerprints(self) -> list[bytes]:
        keys = [part.fingerprints() for part in self.parts]
        if self.groups is not None:
            keys.append(fingerprints_of(pd.factorize(self.groups)[0][:, None]))
        return list(map(b"".join, zip(*keys, strict=True)))

    def count_unknown(self) -> Ints:
        return np.zeros(len(self), dtype=np.int64)

    def filled(self, values: Floats) -> "StackedRows":
        parts = []
        for k, part in enumerate(self.parts):
            own = values
            if (codes := self.leaders_codes(k)) is not None:
                matches = codes == values[:, None]
                own = np.where(matches.any(axis=1), matches.argmax(axis=1), UNKNOWN)
                own = np.where(np.isnan(values), np.nan, own)
            parts.append(part.filled(own))
        return replace(self, parts=tuple(parts))

    def absorbed_at_entry(self, fate: int) -> "StackedRows":
        return replace(self, parts=tuple(part.absorbed_at_entry(fate) for part in self.parts))

    def leaders_codes(self, k: int) -> Ints | None:
        """Per missing cell, the leader's code for each of member k's; None if they are equal."""
        if (table := self.encoder.to_leader[k]) is None:
            return None
        if len(table) == 1:
            return table[np.zeros(len(self.missing_cell_rows()), dtype=np.int64)]
        return table[np.nonzero(self.parts[k].codes == MISSING)[1]]


class StackMember(NamedTuple):
    """A member of the density `stack`, for callers who hold `StackedRows`."""

    stack: Any
    k: int

    @property
    def _density(self) -> Any:
        return self.stack._densities[self.k]

    def _log_proba(self, rows: StackedRows) -> Floats:
        own = rows.parts[self.k]
        if not rows.continued:
            return self._density._score_rows(own) + self._density._log_entry(own)
        # Only the members' shares matter here, and so only the labels that others know.
        known, reserve = own.count_known(), self._density._encoder.reserve
        factor = xlogy(rows.count_known() - known, reserve) + known * np.log1p(-reserve)
        return self._density._log_proba(own) + factor

    def _log_entry(self, rows: StackedRows) -> Floats:
        return self._density._log_entry(rows.parts[self.k])

    def _posteriors(self, rows: StackedRows) -> Floats:
        return self._recoded(rows, self._density._posteriors(rows.parts[self.k]))

    def _forecast(self, rows: StackedRows, steps: int) -> Floats:
        return self._recoded(rows, self._density._forecast(rows.parts[self.k], steps))

    def _draw_missing(self, rows: StackedRows, rng: np.random.Generator) -> Floats:
        values = self._density._draw_missing(rows.parts[self.k], rng)
        if (codes := rows.leaders_codes(self.k)) is None:
            return values
        return codes[np.arange(len(values)), values.astype(np.int64)]

    def _sample_rows(self, n_samples: int, rng: np.random.Generator, *options: Any) -> StackedRows:
        drawn = self._density._sample_rows(n_samples, rng, *options)
        return self.stack._encode(self._density._encoder.decode(drawn))

    def _recoded(self, rows: StackedRows, proba: Floats) -> Floats:
        if (codes := rows.leaders_codes(self.k)) is None:
            return proba
        recoded, (cell, own) = np.zeros((len(proba), rows.encoder.width)), np.nonzero(codes >= 0)
        recoded[cell, codes[cell, own]] = proba[cell, own]
        return recoded


def labels_beyond_the_leader(encoder: StackedEncoder, k: int) -> list[Any]:
    """The labels of member k that the leader has no code for."""
    if (table := encoder.to_leader[k]) is None:
        return []
    alphabets = enumerate(_alphabets(encoder.encoders[k]))
    pairs = (pair for j, a in alphabets for pair in zip(a.labels, table[j], strict=False))
    return [label for label, code in pairs if code < 0 and label is not None]


def is_foreign(encoder: Any) -> bool:
    """Whether the cells that a member scores are hidden inside another library's estimator."""
    if isinstance(encoder, StackedEncoder):
        return is_foreign(encoder.encoders[encoder.leader])
    return isinstance(encoder, ForeignEncoder)


def _alphabets(encoder: Any) -> Sequence[Alphabet]:
    if isinstance(encoder, StackedEncoder):
        return _alphabets(encoder.encoders[encoder.leader])
    if isinstance(encoder, MembershipEncoder):
        return _alphabets(encoder.inner)
    return [encoder.alphabet] if isinstance(encoder, SequenceEncoder) else encoder.alphabets
