"""The estimates of a multi-state model as users see them: in their labels, and with errors."""

from collections.abc import Callable, Hashable
from itertools import compress, pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from sklearn_seq._utils.checks import list_some
from sklearn_seq._utils.intervals import with_wald_interval
from sklearn_seq._utils.types import Array, Floats, Ints
from sklearn_seq._utils.warn import warn
from sklearn_seq.continuous._model import StateDiagram
from sklearn_seq.continuous._quantities import Course
from sklearn_seq.continuous._visits import VisitEncoder
from sklearn_seq.exceptions import EstimationWarning

Quantity = Callable[[Floats], Floats]
"""Some positive figures, as a function of the parameters."""


class Tables(NamedTuple):
    """A fit, from which frames are made. `covariance` is dear, and is called only for errors."""

    encoder: VisitEncoder
    diagram: StateDiagram
    theta: Floats
    covariance: Callable[[], Floats]

    def coefficients(self, level: float) -> pd.DataFrame:
        """The log rates and log hazard ratios, in the user's units of time and of covariates."""
        diagram, n_moves = self.diagram, len(self.diagram.moves)
        terms = pd.Series(self._terms(), dtype=object).repeat(n_moves).infer_objects()
        moves = self._pairs(np.tile(diagram.moves, (diagram.shape[0], 1)), ["from", "to"])
        table = moves.to_frame(index=False)
        table.insert(0, "term", terms.array)
        # The terms of the periods, which come last, are not standardised.
        contrasts = np.eye(len(table), diagram.n_parameters)
        to_user_units = diagram.design.to_user_units(n_moves + 1)
        contrasts[: len(to_user_units), : len(to_user_units)] = to_user_units
        estimates = contrasts @ self.theta
        estimates[:n_moves] -= np.log(diagram.unit)
        errors = np.sqrt(np.sum(contrasts @ self.covariance() * contrasts, axis=1))
        table = with_wald_interval(table.assign(estimate=estimates), errors, level)
        table.attrs["quantity"] = "log rate or log hazard ratio"
        return table

    def matrix(
        self, quantity: Quantity, level: float | None, is_probability: bool = False
    ) -> pd.DataFrame:
        """A matrix by state, or given `level` a row for each of its entries."""
        axes = [self.encoder.alphabet.to_index().rename(name) for name in ("from", "to")]
        if level is None:
            return pd.DataFrame(quantity(self.theta), *axes)
        return self._with_errors(quantity, pd.MultiIndex.from_product(axes), level, is_probability)

    def sojourn_times(self, course: Course, level: float) -> pd.DataFrame:
        states = self.encoder.alphabet.to_index().rename("state")
        return self._with_errors(course.sojourn_times, states[self.diagram.is_left], level)

    def summary(self, course: Course, level: float = 0.95) -> dict[str, pd.DataFrame]:
        """The tables of the estimator's summary, by title."""
        diagram = self.diagram
        moves = self._pairs(diagram.moves, ["from", "to"])
        tables = {"rates": self._with_errors(course.rates, moves, level)}
        tables["sojourn times"] = self.sojourn_times(course, level)
        if diagram.shape[0] > 1:
            ratios = self.coefficients(level).set_index(["term", "from", "to"]).iloc[len(moves) :]
            with np.errstate(over="ignore"):
                tables["hazard ratios"] = np.exp(ratios.drop(columns="std_error"))
        if len(diagram.confusions):
            index = self._pairs(diagram.confusions, ["true", "seen"])
            chances = diagram.confusion_chances
            tables["misclassification"] = self._with_errors(chances, index, level, True)
        return tables

    def warn_of_undetermined(self, is_undetermined: Array) -> None:
        """Name the marked parameters, if there are any."""
        by_term_and_move, by_confusion, _ = self.diagram.split(is_undetermined)
        labels, names = self.encoder.alphabet.labels, []
        for (r, s), is_marked in zip(self.diagram.moves, by_term_and_move.T, strict=True):
            rate = f"the rate from {labels[r]!r} to {labels[s]!r}"
            effects = list(compress(self._terms()[1:], is_marked[1:]))
            # One infinite effect takes the average log rate with it, and is then named alone.
            if effects and not is_marked.all():
                names.append(f"the effect of {list_some(effects)} on {rate}")
            elif is_marked[0]:
                names.append(f"{rate} and the effects on it" if effects else rate)
        for true, seen in self.diagram.confusions[by_confusion]:
            names.append(f"the chance that {labels[true]!r} is seen as {labels[seen]!r}")
        if names:
            more = f", and {len(names) - 4} more" if len(names) > 4 else ""
            warn(
                f"Not identified by these data: {'; '.join(names[:4])}{more}. Values many thousand "
                "times smaller or larger fit about as well, so the estimate and its interval "
                "should not be interpreted. List fewer moves in transitions or misclassified, "
                "merge rare states, or hold effects back with penalty=1.",
                EstimationWarning,
            )

    def _with_errors(
        self, quantity: Quantity, index: pd.Index, level: float, is_probability: bool = False
    ) -> pd.DataFrame:
        """A row for each entry of `quantity`, with its error by the delta method.

        The interval is symmetric in the logarithm, or in the log-odds of a probability. What cannot
        vary, such as the chance of an impossible move, has the error 0.
        """
        theta, covariance, step = self.theta, self.covariance(), 1e-5
        estimates = quantity(theta).ravel()
        link, unlink = (logit, expit) if is_probability else (np.log, np.exp)
        with np.errstate(all="ignore"):
            changes = [quantity(theta + d) - quantity(theta - d) for d in step * np.eye(len(theta))]
            is_fixed = ~np.isfinite(link(estimates))
            slopes = np.where(is_fixed, 0.0, np.reshape(changes, (len(theta), -1)) / (2 * step))
            errors = np.sqrt(np.maximum(np.sum(slopes * (covariance @ slopes), axis=0), 0))
            slope_of_unlink = estimates * (1 - estimates) if is_probability else estimates
            linked_errors = errors / np.where(is_fixed, 1.0, slope_of_unlink)
            linked = pd.DataFrame({"estimate": link(estimates)}, index)
            table = unlink(with_wald_interval(linked, linked_errors, level))
        return table.assign(estimate=estimates, std_error=errors)

    def _pairs(self, pairs: Ints, names: list[str]) -> pd.MultiIndex:
        """An index of pairs of states."""
        labels = self.encoder.alphabet.to_index()
        return pd.MultiIndex.from_arrays([labels[codes] for codes in pairs.T], names=names)

    def _terms(self) -> list[Hashable]:
        """The names of the design's terms, and then those of the periods after a break."""
        time, edges = self.encoder.numeric[0].name, [f"{x:.12g}" for x in self.diagram.breaks]
        between = [f"{low} <= {time} < {high}" for low, high in pairwise(edges)]
        return [*self.diagram.design.terms, *between, *(f"{time} >= {x}" for x in edges[-1:])]
