"""How automata are varied in a bag, so that their errors differ."""

import copy
from typing import Any, NamedTuple

import numpy as np

from sklearn_seq._base.protocol import Bagging
from sklearn_seq._data.table import TableRows
from sklearn_seq._utils.types import Array, Floats

_CAUTIOUS_ALPHA = 3.0  # The cautious members take this penalty in place of AIC's 2.
_SHARE_OF_MASS = 1 / 32  # The others borrow this part of the mass that suits a single automaton.


class AutomatonBagging(Bagging):
    """Every second automaton reads the columns backwards, and the pairs alternate in caution.

    Copies of a long row look like evidence against a merge, so AIC may memorise a resample. The
    first two of each four members therefore select with a higher penalty. As they cover the new
    rows, the other two can smooth much less, and so remember the rows that do recur.

    A model with absorbing labels is not `is_reversible`, so all its members read forwards.
    """

    def __init__(self, is_reversible: bool) -> None:
        self.is_reversible = is_reversible

    def backwards(self, n_members: int) -> Array:
        return (np.arange(n_members) % 2 == 1) & self.is_reversible

    def choose_smoothing(self, template: Any, rows: TableRows, weights: Floats) -> list[Any]:
        """Choose one smoothing for each direction, forwards first."""
        directions = [(template, rows)]
        if self.is_reversible:
            directions.append((_reversed(template), _mirror(rows)))
        return [model._refit(table, weights)._chosen_smoothing() for model, table in directions]

    def fit_member(
        self, template: Any, number: int, rows: TableRows, weights: Floats, smoothings: list[Any]
    ) -> Any:
        is_backwards = self.backwards(number + 1)[number]
        if is_backwards:
            template, rows = _reversed(template), _mirror(rows)
        chain, mass = smoothings[int(is_backwards)]
        if number % 4 >= 2:
            return template._refit(rows, weights, smoothing=(chain, _SHARE_OF_MASS * mass))
        uses_aic = template.criterion == "aic" and template.alpha is None
        alpha = _CAUTIOUS_ALPHA if uses_aic else template.alpha
        return template._refit(rows, weights, smoothing=(chain, mass), arguments={"alpha": alpha})

    def as_forwards(self, member: Any, number: int) -> Any:
        return _Mirrored(member) if self.backwards(number + 1)[number] else member


class _Mirrored(NamedTuple):
    """An automaton that reads the columns backwards, for callers who read them forwards."""

    member: Any

    def _log_proba(self, rows: TableRows) -> Floats:
        return self.member._log_proba(_mirror(rows))

    def _log_entry(self, rows: TableRows) -> Floats:
        return self.member._log_entry(_mirror(rows))

    def _posteriors(self, rows: TableRows) -> Floats:
        # Reversing the rows too reverses the whole list of cells.
        return self.member._posteriors(TableRows(rows.codes[::-1, ::-1]))[::-1]

    def _forecast(self, rows: TableRows, steps: int) -> Floats:
        return self._posteriors(rows)

    def _draw_missing(self, rows: TableRows, rng: np.random.Generator) -> Floats:
        return self.member._draw_missing(TableRows(rows.codes[::-1, ::-1]), rng)[::-1]

    def _sample_rows(self, n_samples: int, rng: np.random.Generator) -> TableRows:
        return _mirror(self.member._sample_rows(n_samples, rng))


def _mirror(rows: TableRows) -> TableRows:
    return TableRows(rows.codes[:, ::-1])


def _reversed(template: Any) -> Any:
    """A copy of an automaton that has learned its encoding, with the columns in reverse order."""
    template = copy.copy(template)
    template.absorbing = []  # A label that is never entered must not pass for one never left.
    template._encoder = template._encoder.select(slice(None, None, -1))
    if hasattr(template, "feature_names_in_"):
        template.feature_names_in_ = template.feature_names_in_[::-1]
    return template
