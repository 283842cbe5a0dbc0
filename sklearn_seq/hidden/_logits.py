"""A hidden chain whose first state and moves are multinomial logits in the covariates.

With M states there are M + 1 regressions: one for the first state, and one for the next state after
each. Their covariates stay out of the lattice, so that neither their values nor their gaps add to
its events. Instead each step has a transition table of its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import softmax

from sklearn_seq._regression import CovariateDesign, coefficient_frame
from sklearn_seq._sequences import SequenceRows
from sklearn_seq._utils.jit import kernel
from sklearn_seq._utils.limits import check_memory
from sklearn_seq._utils.types import Array, Floats, Ints
from sklearn_seq.hidden._joint_lattice import JointLattice
from sklearn_seq.hidden._shape import DoubleChainShape
from sklearn_seq.hidden._trellis import Trellis

Designs = tuple[CovariateDesign, CovariateDesign]
"""The design of the regression for the first state, and the one that all moves share."""


def design_matrix(design: CovariateDesign, regressors: Floats) -> Floats:
    """`regressors` has the numeric covariates, and then the codes of the categorical ones."""
    numbers, codes = np.split(regressors, [len(design.centers)], axis=1)
    return design.matrix(numbers, codes.astype(np.int64))


class StepTables:
    """Which transition table leads into each step of rows `with_regressors`.

    As in a `Trellis`, table 0 makes no move. The tables of first states follow, and then those of
    moves; `first` and `later` have the regressors of each. Neighbours share a table if they can.
    """

    def __init__(self, rows: SequenceRows, n_given: int) -> None:
        self.table = np.zeros(len(rows.states), dtype=np.int64)
        self.first = self._add_tables(rows, rows.positions == n_given)
        self.later = self._add_tables(rows, rows.positions > n_given)

    def _add_tables(self, rows: SequenceRows, is_step: Array) -> Floats:
        """Give these steps the next tables, and return the regressors of those tables."""
        values = rows.numbers[is_step]
        is_new = np.ones(len(values), dtype=bool)
        is_new[1:] = (values[1:] != values[:-1]).any(axis=1)
        self.table[is_step] = self.table.max(initial=0) + np.cumsum(is_new)
        return values[is_new]

    def matrices(self, designs: Designs, n_states: int) -> list[Floats]:
        """The design matrix of each regression."""
        first, later = map(design_matrix, designs, (self.first, self.later))
        return [first, *[later] * n_states]


def as_moves(by_regression: Sequence[Floats]) -> Floats:
    """Lay the probabilities of the regressions out as the `moves` of a `LogitTrellis`.

    The first state has the same distribution after every history, so its row is repeated.
    """
    first, *later = by_regression
    return np.concatenate([first.repeat(len(later), axis=0), np.hstack(later)], axis=None)


class LogitTrellis(Trellis):
    """A trellis whose tables are the `steps` of the lattice's rows."""

    def __init__(self, lattice: JointLattice, shape: DoubleChainShape) -> None:
        check_memory(  # For probabilities, counts, and copies of them.
            48 * len(lattice.rows.states) * shape.n_states**2,
            f"A table of the moves between {shape.n_states} hidden states for each step",
            "Lower n_components, or use fewer or shorter sequences.",
        )
        self.steps = StepTables(lattice.rows, shape.visible.n_given)
        super().__init__(lattice, shape, self.steps.table[lattice.step_of_edge].astype(np.uint32))


class TrainingCases(NamedTuple):
    """The rows of a fit, which it keeps so that errors cost nothing until they are asked for.

    `is_late` marks those that are in the data only because they were not absorbed at their entry.
    """

    rows: SequenceRows
    weights: Floats
    are_counts: bool
    is_late: Array


@dataclass(frozen=True, eq=False)
class HiddenLogits:
    """Each regression has `coefs` of shape (n_terms, n_states), of which only differences matter.

    In predictions, a regression takes the share `borrowed` of its distribution from the uniform
    one. That is how the logits are smoothed.
    """

    designs: Designs
    coefs: tuple[Floats, ...]
    borrowed: Floats
    training: TrainingCases | None = None

    def renamed(self, old_state: Ints) -> "HiddenLogits":
        """The same chain, in which state `old_state[m]` has the number m."""
        old = np.append(0, 1 + old_state)
        coefs = tuple(self.coefs[regression][:, old_state] for regression in old)
        return replace(self, coefs=coefs, borrowed=self.borrowed[old])

    def estimates(self) -> pd.DataFrame:
        """A row per coefficient, in the user's units, against state 0 or against staying."""
        n_states, frames = len(self.coefs) - 1, []
        for regression, coef in enumerate(self.coefs):
            design, reference = self.designs[regression > 0], max(regression - 1, 0)
            others = np.delete(np.arange(n_states), reference)
            labels = [f"{reference} to {k}" if regression else f"start in {k}" for k in others]
            contrasts = coef[:, others] - coef[:, [reference]]
            values = design.to_user_units(n_states) @ contrasts.ravel()
            terms = [term for term in design.terms for _ in labels]
            frames.append(coefficient_frame(terms, labels * len(design.terms), values))
        return pd.concat(frames, ignore_index=True)

    def log_odds(self, steps: StepTables) -> list[Floats]:
        matrices = steps.matrices(self.designs, len(self.coefs) - 1)
        return [matrix @ coef for matrix, coef in zip(matrices, self.coefs, strict=True)]

    def moves(self, steps: StepTables) -> Floats:
        """The smoothed tables."""
        pairs = zip(self.log_odds(steps), self.borrowed, strict=True)
        n_states = len(self.coefs) - 1
        return as_moves([(1 - b) * softmax(odds, axis=1) + b / n_states for odds, b in pairs])

    def draw(self, rows: SequenceRows, rng: np.random.Generator) -> None:
        """Fill in the missing hidden states that are the `states` of `rows`."""
        steps, n_states = StepTables(rows, 0), len(self.coefs) - 1
        below = self.moves(steps).reshape(-1, n_states, n_states).cumsum(axis=2)
        _draw_states(below, steps.table - 1, rng.random(len(rows.states)), rows.states)


@kernel
def _draw_states(below: Floats, table: Ints, uniforms: Floats, states: Ints) -> None:
    """Draw the missing `states` in turn, each from its `table` among the cumulative ones `below`.

    A table of first states has equal rows, so the state that ended the row before does no harm.
    """
    previous = 0
    for step in range(len(states)):
        if states[step] < 0:
            states[step] = np.searchsorted(
                below[table[step], previous, :-1], uniforms[step], "right"
            )
        previous = states[step]
