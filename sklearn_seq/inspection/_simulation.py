"""Data drawn from a model, and observed as the user's data were."""

from dataclasses import replace
from typing import Any

import numpy as np

from sklearn_seq._base.arguments import declared
from sklearn_seq._data.sequences import as_sequences
from sklearn_seq._data.state_grid import StateGrid
from sklearn_seq._sequences import with_columns
from sklearn_seq._utils.types import Array, Ints
from sklearn_seq._utils.warn import held_warnings, warn
from sklearn_seq.exceptions import ApproximationWarning
from sklearn_seq.inspection._models import codes_of_labels

# Under late entry, a row is drawn again until it survives to its entry, at most so many times.
_MOST_ATTEMPTS = 200


class Simulator:
    """Draws the states of the rows of `X` anew, given their covariates.

    Arrays of states have the shape (n_rows, n_steps, n_channels), and hold positions in `labels`,
    or -1 for a cell that is not observed. A row is not observed after it is absorbed.
    """

    def __init__(self, model: Any, X: Any, grids: dict[Any, StateGrid]) -> None:
        self.model = model
        self.has_late_entry = any(declared(model, "late_entry"))
        n_steps = next(iter(grids.values())).codes.shape[1]
        self.shape = (n_steps, len(grids))
        with held_warnings():  # They would speak of blank rows, which the user never passed.
            self.rows, self.is_shared = _blank_rows(model, X, n_steps)
        codes = codes_of_labels(model, self.rows.take(np.array([0])))
        if len(codes) != n_steps * len(grids):
            raise ValueError(
                "check_fit needs a model whose every cell holds a label, fitted with "
                "missing='marginalize' if it has covariates or does not forecast."
            )
        # The labels are the model's, and then any that only the data show.
        seen = [[_named(channel, x) for x in grid.states] for channel, grid in grids.items()]
        self.labels = list(dict.fromkeys([*codes.columns, *(x for own in seen for x in own)]))
        # For each cell of a row and each of the model's codes, the position in `labels`.
        self.label_of_code = np.full((len(codes), codes.to_numpy().max() + 1), -1)
        cell, label = np.nonzero(codes.to_numpy() >= 0)
        self.label_of_code[cell, codes.to_numpy()[cell, label]] = label

        absorbing = declared(model, "absorbing")
        plain = [label[1] if len(grids) > 1 else label for label in self.labels]
        # The extra last entry answers for -1, the mark of a cell that is not observed.
        self.is_absorbing = np.array([label in absorbing for label in plain] + [False])
        place = {label: k for k, label in enumerate(self.labels)}
        blank = place.get(None, -1)  # Under missing="category", a gap is a label like any other.
        channels = [
            np.array([*map(place.get, own), blank])[grid.codes]
            for own, grid in zip(seen, grids.values(), strict=True)
        ]
        self.data = self._until_absorbed(np.stack(channels, axis=2))

    def simulate(self, index: Ints, weights: Array, rng: np.random.Generator) -> Ints:
        """New states for the rows `index`, with their gaps, their entries and their ends."""
        data = self.data[index]
        is_seen = _continue_follow_up(data >= 0, self._is_absorbed(data), weights, rng)
        entries = is_seen.any(axis=2).argmax(axis=1)
        states = np.empty_like(data)
        to_draw = np.arange(len(index))
        for _ in range(_MOST_ATTEMPTS):
            states[to_draw] = self._draw(index[to_draw], rng)
            # Under late entry, whoever is absorbed at entry would not be in the data.
            is_absorbed = self.is_absorbing[states[to_draw, entries[to_draw]]].any(axis=1)
            to_draw = to_draw[is_absorbed & self.has_late_entry]
            if not len(to_draw):
                break
        else:
            is_seen[to_draw] = False
            warn(
                "Under this model, some rows hardly ever survive until their entry. They are left "
                "out of the simulations in which they did not.",
                ApproximationWarning,
            )
        return self._until_absorbed(np.where(is_seen, states, -1))

    def _draw(self, index: Ints, rng: np.random.Generator) -> Ints:
        rows = self.rows.take(np.zeros_like(index) if self.is_shared else index)
        codes = self.model._draw_missing(rows, rng).astype(np.int64).reshape(len(index), -1)
        labels = self.label_of_code[np.arange(codes.shape[1]), codes.clip(min=0)]
        return np.where(codes < 0, -1, labels).reshape(-1, *self.shape)  # A channel can have ended.

    def _is_absorbed(self, states: Ints) -> Array:
        """Per row and step, whether an absorbing label has been seen by then."""
        return np.logical_or.accumulate(self.is_absorbing[states].any(axis=2), axis=1)

    def _until_absorbed(self, states: Ints) -> Ints:
        if self.is_absorbing.any():
            states[:, 1:][self._is_absorbed(states)[:, :-1]] = -1
        return states


def _named(channel: Any, label: Any) -> Any:
    return label if channel is None else (channel, label)


def _blank_rows(model: Any, X: Any, n_steps: int) -> tuple[Any, bool]:
    """Encoded rows of `n_steps` missing states, and whether a single one stands for all."""
    covariates, channels = declared(model, "covariates"), declared(model, "channels")
    forecasts = hasattr(model, "forecast_proba")
    if forecasts and not (covariates or channels):
        return model._continued([[]], n_steps, None), True
    data = as_sequences(X)
    names, columns = data.table.names, list(data.table.columns)
    if data.form == "table":
        states = [j for j, name in enumerate(names) if name not in covariates]
    else:
        states = [names.index(key) if key in names else key for key in channels] or [0]
    for j in states:
        columns[j] = np.full(len(columns[j]), None)
    blank = with_columns(X, replace(data, table=replace(data.table, source=None)), columns)
    return model._continued(blank, n_steps, None) if forecasts else model._encode(blank), False


def _continue_follow_up(
    is_seen: Array, is_absorbed: Array, weights: Array, rng: np.random.Generator
) -> Array:
    """Which cells would have been observed had no row been absorbed.

    From its absorption on, a row takes the gaps and the end of a random row that was then still
    followed, and of another if that one is absorbed too. Its end therefore has the distribution
    that Kaplan and Meier's estimate gives to the end of follow-up.
    """
    if not is_absorbed.any():
        return is_seen
    has_state = np.asarray(is_seen.any(axis=2))
    has_begun = np.logical_or.accumulate(has_state, axis=1)
    goes_on = np.logical_or.accumulate(has_state[:, ::-1], axis=1)[:, ::-1]
    is_followed = has_begun & goes_on & ~is_absorbed
    donor, result = np.arange(len(is_seen)), is_seen.copy()
    for step in range(is_seen.shape[1] - 1):
        lacking, mass = np.flatnonzero(is_absorbed[donor, step]), weights * is_followed[:, step]
        if mass.any():
            donor[lacking] = rng.choice(len(mass), len(lacking), p=mass / mass.sum())
        result[:, step + 1] = is_seen[donor, step + 1] | is_absorbed[donor, step, None]
    return result
