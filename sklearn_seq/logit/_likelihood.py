"""The log-likelihood of weighted rows, with its gradient and information."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sklearn_seq._partitions import LocalBlocks
from sklearn_seq._regression import Point, add_gradient
from sklearn_seq._utils.limits import budgets
from sklearn_seq._utils.types import Floats
from sklearn_seq.logit._batches import (
    Batch,
    fitting_widths,
    has_gaps,
    has_late_survivors,
    make_training_batch,
    split_rows,
)
from sklearn_seq.logit._contexts import Contexts
from sklearn_seq.logit._terms import Terms
from sklearn_seq.logit._training import PooledRows


class ContextCounts(NamedTuple):
    """What a batch holds under `coef`. `proba` and `counts` are by context and outcome.

    `marginal` is the log-likelihood of rows with gaps. That of complete rows follows from their
    counts, and they have None.
    """

    terms: Terms
    coef: Floats
    contexts: Contexts
    proba: Floats
    counts: Floats
    marginal: float | None


class _Counted(NamedTuple):
    """A batch of complete rows, of which a fit needs only the counts of each context's outcomes."""

    contexts: Contexts
    counts: Floats


class LogitLikelihood:
    """The likelihood with the gaps summed out. Its gradient is that of the expected counts.

    Where histories have to be thinned, or survivors enter late, the likelihood `is_guided`: it
    depends on the parameters last given to `guide`. Between those calls it is a smooth function,
    which equals the particle filter's estimate at those parameters.

    `n_jobs` threads share the batches. These are kept if memory allows, and otherwise, as always on
    Dask, built again at every pass.
    """

    def __init__(self, terms: Terms, data: PooledRows, n_jobs: int | None = None) -> None:
        self.terms, self.data, self._n_jobs = terms, data, n_jobs
        self.is_thinned = False
        self.has_late_survivors = has_late_survivors(terms, data.rows)
        self._guiding_theta = np.zeros(terms.n_parameters)
        self._widths = fitting_widths(terms, data.rows)
        self._rows_of_batch = split_rows(terms, data.rows, self._widths)
        self._kept: dict[int, Batch | _Counted] = {}

    @property
    def is_guided(self) -> bool:
        return self.is_thinned or self.has_late_survivors

    def guide(self, theta: Floats) -> None:
        self._guiding_theta = theta
        for i, batch in list(self._kept.items()):
            if isinstance(batch, Batch) and (batch.is_thinned or self.has_late_survivors):
                del self._kept[i]

    def evaluate(self, theta: Floats) -> Point:
        value, gradient = self.sum(_value_and_gradient, theta)
        return Point(theta, value, gradient.ravel() @ self.terms.expansion)

    def evaluate_anew(self, theta: Floats) -> Point:
        """Evaluate with `theta` as the guide."""
        self.guide(theta)
        return self.evaluate(theta)

    def sum(self, task: Callable[[ContextCounts], Any], theta: Floats) -> Any:
        """Add up what `task` makes of the counts that each batch is expected to have at `theta`."""
        if self.data.blocks is None:
            numbers = LocalBlocks(range(len(self._rows_of_batch)), self._n_jobs)
            return numbers.sum(self._run, task, self.terms.coef(theta))
        arguments = self.terms, self._guiding_theta, task, theta
        result, n_thinned = self.data.sum(_sum_in_block, *arguments)
        self.is_thinned |= n_thinned > 0
        return result

    def _run(self, i: int, task: Callable[[ContextCounts], Any], coef: Floats) -> Any:
        batch = self._kept.get(i) or self._build(i)
        if isinstance(batch, _Counted):
            proba, counts, marginal = batch.contexts.proba(coef), batch.counts, None
        else:
            weights = self.data.weights[self._rows_of_batch[i]]
            proba, forward = batch.forward(coef)
            counts = batch.tally(forward.flows(weights), proba.shape[1])
            marginal = float(weights @ forward.log_proba())
        return task(ContextCounts(self.terms, coef, batch.contexts, proba, counts, marginal))

    def _build(self, i: int) -> Batch | _Counted:
        index, terms = self._rows_of_batch[i], self.terms
        rows, coef = self.data.rows.take(index), terms.coef(self._guiding_theta)
        batch = make_training_batch(terms, coef, rows, self._widths[index])
        if batch.is_thinned:
            self.is_thinned = True
        result: Batch | _Counted = batch
        n_bytes = 80 * len(batch.lattice.event)
        if not has_gaps(rows):
            cell_weights = np.repeat(self.data.weights[index], rows.lengths)
            result = _Counted(batch.contexts, batch.tally(cell_weights, coef.shape[1] + 1))
            n_bytes = result.counts.nbytes
        n_bytes += sum(array.nbytes for array in batch.contexts.design)
        # Keeping the batches only saves time, so all of them get a small part of the budget.
        # Large data keep none, as the few that would fit save little.
        if n_bytes * len(self._rows_of_batch) < budgets().memory / 16:
            self._kept[i] = result
        return result


def _sum_in_block(
    block: PooledRows, terms: Terms, guide: Floats, task: Callable[..., Any], theta: Floats
) -> tuple[Any, int]:
    """The sum over one of Dask's blocks, and 1 if that was thinned."""
    likelihood = LogitLikelihood(terms, block)
    likelihood.guide(guide)
    return likelihood.sum(task, theta), int(likelihood.is_thinned)


def _value_and_gradient(batch: ContextCounts) -> tuple[float, Floats]:
    gradient = np.zeros(batch.coef.shape)
    complete, below_floor = add_gradient(
        batch.contexts.design, batch.coef, batch.proba, batch.counts, gradient
    )
    return below_floor + (complete if batch.marginal is None else batch.marginal), gradient
