"""The fit of a structure to complete or incomplete rows, and its deviance."""

import math
from dataclasses import replace
from functools import cache, lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from sklearn_seq._optimize import EMProblem, accelerated_em, em
from sklearn_seq._utils.limits import budgets
from sklearn_seq._utils.types import Floats
from sklearn_seq.graphical._continuous import LOG_2PI, Moments
from sklearn_seq.graphical._data import Cases, find_collinear
from sklearn_seq.graphical._discrete import Network, quasi_independence, residual_df
from sklearn_seq.graphical._joint.distribution import Distribution
from sklearn_seq.graphical._joint.maximization import Fitter, SufficientSums
from sklearn_seq.graphical._limits import STEPS_PER_CELL, Outcome, SolverOptions, check_cells
from sklearn_seq.graphical._sets import set_of
from sklearn_seq.graphical._structure import Structure

# EM takes this many plain steps before it is accelerated. A search runs it for each candidate, and
# with few gaps plain EM has finished by then: without them, such a search takes twice as long.
_PLAIN_STEPS = 10
# If the gaps hide a whole interaction, EM runs from two fixed starts and two random ones.
_N_STARTS = 4


class JointFit(NamedTuple):
    """A maximum-likelihood estimate, with the sums that it was fitted to or expects of the rows."""

    fitter: Fitter
    distribution: Distribution
    sums: SufficientSums
    log_likelihood: float
    outcome: Outcome


def fit_model(
    structure: Structure, cases: Cases, options: SolverOptions, near: JointFit | None = None
) -> JointFit:
    """Maximize the likelihood. A Gaussian model may start from the fit of a model `near` it."""
    fitter = Fitter(structure, cases, options)
    if near is not None:
        fitter.blocks[0].start_from(near.distribution.blocks[0])
    if not cases.with_gaps:
        sums = fitter.observed_sums() if near is None else near.sums
        distribution, outcome = fitter.maximize(sums)
        log_likelihood = fitter.log_likelihood(distribution, sums)
        return JointFit(fitter, distribution, sums, log_likelihood, outcome)
    problem = _IncompleteRows(fitter)
    if near is not None:
        return problem.run(near.sums, options.max_iter)
    best = problem.run_from_start(0)
    # Independence is a saddle if no row shows some interaction, so other starts are tried.
    terms = structure.discrete_terms
    if len(terms) > 1 and any(t.bit_count() > 1 and not cases.share_with(t) for t in terms):
        for other in map(problem.run_from_start, range(1, _N_STARTS)):
            if other.log_likelihood > best.log_likelihood + max(1e4 * problem.tol, 1e-6):
                best = other
    return best


class _IncompleteRows(EMProblem):
    """EM on distributions, extrapolated in the means, precisions and roots of the tables."""

    def __init__(self, fitter: Fitter) -> None:
        self._fitter, self._cases = fitter, fitter.cases
        # A small model is cheap to polish. In a large one, the last gains drown in sampling error.
        self.tol = fitter.options.tol * min(fitter.structure.dimension**3, 10**7) / 100
        self._expect = lru_cache(maxsize=2)(partial(_expect, fitter.cases))

    def run(self, sums: SufficientSums, max_iter: int) -> JointFit:
        """Take a few plain steps from the fit to these sums, and accelerate if need be."""
        start = self.em_step(None, sums)
        tol = max(self.tol, 1e-14 * abs(self.evaluate(start)[0]))
        run = em(self, start, tol, min(_PLAIN_STEPS, max_iter))
        if not run.converged:
            run = run.then(accelerated_em(self, run.theta, tol, max_iter - len(run.path)))
        outcome = Outcome(len(run.path), run.converged and self._last_step.converged)
        return JointFit(self._fitter, run.theta, self.evaluate(run.theta)[1], run.value, outcome)

    def run_from_start(self, number: int) -> JointFit:
        """Run from one of the starts that `_first_table` describes.

        If the model has more parameters than the data have cells, EM is very slow and its result
        poorly determined. It then gets no more than the budget of work.
        """
        fitter, cases = self._fitter, self._cases
        possible = quasi_independence(fitter.structure) if fitter.structure.zeros else None
        rng = np.random.default_rng(number)
        start = fitter.distribution(partial(_first_table, cases, possible, number, rng))
        max_iter = fitter.options.max_iter
        if fitter.structure.dimension > cases.observed.size:
            cells = start.network.cost(cases.codes.T) + 4 * len(start.network.tables)  # in a step
            affordable = budgets().work / (3 * STEPS_PER_CELL * max(cells, 1))
            max_iter = max(int(min(max_iter, affordable)), 1)
        return self.run(self.evaluate(start)[1], max_iter)

    def evaluate(self, theta: Distribution) -> tuple[float, SufficientSums]:
        return self._expect(theta)

    def em_step(self, theta: Distribution | None, expected: SufficientSums, /) -> Distribution:
        distribution, self._last_step = self._fitter.maximize(expected)
        return distribution

    def coordinates(self, theta: Distribution) -> Floats:
        parts = [part.ravel() for block in theta.blocks for part in (block.means, block.precision)]
        return np.concatenate([np.sqrt(theta.network.tables), *parts])

    def metric(self, theta: Distribution, expected: SufficientSums) -> Floats:
        """Weigh each coordinate roughly by its information, so that rare cells do not steer a leap.

        A row of a table, or a mean, counts as often as its cell occurs. Without these weights,
        sparse tables with many gaps take twice the iterations, and some end at a lower maximum.
        """
        network, total = theta.network, self._cases.total
        parts: list[Floats] = []
        for family in network.families:
            size = network.sizes[family[-1]]
            row_shares = expected.counts(family).reshape(-1, size).sum(axis=1) / total
            parts.append(np.repeat(row_shares, size))
        for block, moments in zip(theta.blocks, expected.moments, strict=True):
            diagonal = block.precision.diagonal()
            parts += [np.outer(moments.counts / total, diagonal), 1 / np.outer(diagonal, diagonal)]
        return np.concatenate([part.ravel() for part in parts])

    def project(self, coordinates: Floats, near: Distribution) -> Distribution | None:
        """Let no probability, and no least eigenvalue, fall to below a hundredth in one leap.

        EM never revives a cell at zero, and is slow to revive one near it.
        """
        network, blocks = near.network, []
        roots, rest = np.split(coordinates, [len(network.tables)])
        for block in near.blocks:
            q, n_means = len(block.columns), block.means.size
            means, precision, rest = np.split(rest, [n_means, n_means + q * q])
            means, precision = means.reshape(-1, q), precision.reshape(q, q)
            if np.linalg.eigvalsh(precision)[0] <= np.linalg.eigvalsh(block.precision)[0] / 100:
                return None
            blocks.append(replace(block, means=means, precision=precision))
        tables = network.split(np.maximum(roots**2, network.tables / 100))
        network = Network.from_counts(network.sizes, network.families, tables)
        return replace(near, network=network, blocks=tuple(blocks))


def _expect(cases: Cases, distribution: Distribution) -> tuple[float, SufficientSums]:
    """Take the E-step: find the log-likelihood, and the sums that complete rows would give."""
    found = distribution.expect(cases.codes.T, cases.values, cases.weights)
    counts = cache(partial(distribution.network.margin_of, found.counts))
    return float(cases.weights @ found.log_proba), SufficientSums(counts, found.moments)


def _first_table(
    cases: Cases,
    possible: Network | None,
    number: int,
    rng: np.random.Generator,
    family: tuple[int, ...],
) -> Floats:
    """Make the counts of one family for the start with this `number`.

    Start 0 is independence, start 1 favours equal codes, and the later ones are random. Under
    structural zeros, `possible` is a network that is zero in just the cells that they rule out.
    """
    margin, shape = cases.counts(family[-1:]), [cases.sizes[v] for v in family]
    if possible or not margin.any():  # Each row of the table must keep a positive cell.
        margin = margin + 1
    table = np.tile(margin, math.prod(shape[:-1]))
    if possible:
        table *= possible.split(possible.tables)[possible.last_node(family)] > 0
    if number == 1:
        *parents, child = np.indices(shape, sparse=True)
        return table * np.broadcast_to(1 + sum(p == child for p in parents), shape).ravel()
    return table * rng.uniform(0.2, 1, len(table)) if number else table


def find_deviance(
    structure: Structure, log_likelihood: float, cases: Cases, options: SolverOptions
) -> tuple[float, str]:
    """Return the deviance of a fit, and a notice if it cannot be found or cannot be tested."""
    if residual_df(structure) == 0:
        return 0.0, ""
    remedy = "Compare two models by log_likelihood_ or test_add instead."
    try:
        best = _saturated_log_likelihood(structure, cases, options)
    except ValueError as error:
        return np.nan, f"deviance_ is NaN, for want of the saturated model. {error} {remedy}"
    deviance = max(2 * (best - log_likelihood), 0.0)
    if cases.share_with(set_of(v for v, is_seen in enumerate(cases.observed) if is_seen.any())):
        return deviance, ""
    return deviance, (
        "No row is complete, so the saturated model is not identified, and df_ is too high for "
        f"a test of deviance_. {remedy}"
    )


def _saturated_log_likelihood(structure: Structure, cases: Cases, options: SolverOptions) -> float:
    """Fit the saturated model, or raise a ValueError that says why that cannot be done.

    The result is infinite if its likelihood has no bound.
    """
    q, discrete = len(cases.scale), range(len(cases.sizes))
    if cases.with_gaps:  # EM needs the full table, and can pass over it a thousand times.
        remedy = "With incomplete rows, the limit is max_cells / 1024."
        size = math.prod(cases.sizes) * max(q, 1)
        check_cells("Its table", size, options.max_cells // 1024, remedy)
        saturated = structure.with_terms([structure.variables])
        fit = fit_model(saturated, cases, options._replace(optimizer="auto"))
        if not fit.outcome.converged:
            raise ValueError("Its fit by EM did not converge; a higher max_iter may help.")
        return fit.log_likelihood
    cells, n_groups = cases.group_rows(discrete)
    counts = cases.tabulate(discrete, cells, n_groups)
    log_likelihood = float(xlogy(counts, counts / cases.total).sum())
    if not q:
        return log_likelihood
    root, collinear = find_collinear(
        Moments.of(cases.values, cases.weights, cells, n_groups).within()
    )
    if collinear:
        return math.inf
    entropy = np.log(root.diagonal() * cases.scale).sum() + q * (LOG_2PI + 1) / 2
    return log_likelihood - cases.total * entropy
