"""The global maximum of an MTDg likelihood, with a certificate.

In A_g = φ_g·Q_g the log-likelihood is concave, and the constraints are linear: A ≥ 0, each row of
A_g sums to φ_g, and φ sums to 1. A primal-dual interior-point method solves that. Cells with
different next symbols never meet in an event, so the Hessian has one small block per symbol.
"""

import numpy as np

from sklearn_seq._optimize import Run
from sklearn_seq._transitions.likelihood import ChainLikelihood
from sklearn_seq._utils.jit import kernel
from sklearn_seq._utils.limits import budgets
from sklearn_seq._utils.types import Floats, Ints

_USUAL_STEPS = 12  # A fit takes about so many steps, from which its cost is estimated.
# The Hessian costs order² per event. So it is estimated from about this many / order of the events,
# which keeps a step linear in the order, but never from fewer than so many per parameter.
_SAMPLED_TERMS = 6
_SAMPLE_PER_PARAMETER = 100


def optimality_gap(likelihood: ChainLikelihood, theta: Floats) -> float:
    """Return max_g Σ_i max_j ∂ℓ/∂A[g, i, j] − n. No MTDg is better than θ by more than this.

    A concave function lies below its tangent plane, and this is the most that the plane rises over
    the feasible set: all weight goes to one term g, and in each of its rows i to one symbol j.
    """
    layout = likelihood.layout
    if not len(layout.row):
        return 0.0
    slopes = likelihood.training.evaluate(likelihood.proba(theta))[1]
    row_starts = np.flatnonzero(np.diff(layout.simplex, prepend=-1))
    if layout.shares_rows:  # The terms' derivatives by their common cells must be kept apart.
        gradients = (layout.tally(slopes, term) for term in range(layout.n_terms))
        sums = np.array([np.maximum.reduceat(part, row_starts).sum() for part in gradients])
    else:
        gradient = layout.gradient(np.ones((1, layout.size)), slopes.reshape(-1, 1))[0]
        term = layout.matrix_of(layout.row[row_starts[1:] - layout.n_terms])
        sums = np.bincount(term, np.maximum.reduceat(gradient, row_starts)[1:])
    return max(float(sums.max()) - likelihood.total, 0.0)


def suits_newton(likelihood: ChainLikelihood) -> bool:
    """Whether the budget of work allows for inverting a block for each symbol at every step."""
    n_rows = likelihood.simplex[-1]
    n_blocks = len(np.unique(likelihood.layout.symbol))
    return _USUAL_STEPS * n_blocks * float(n_rows) ** 3 <= budgets().work


class _ConcaveForm:
    """The likelihood as a function of A, which the methods call `joint`.

    A has the shape (n_symbols, n_rows), with the rows of all matrices side by side, as far as they
    occur. `cell` indexes the entries that are parameters of θ, `term` gives the term of each row,
    and `n_rows` counts the rows of each term.
    """

    def __init__(self, likelihood: ChainLikelihood) -> None:
        self.likelihood = likelihood
        self.layout = layout = likelihood.layout
        rows, row = np.unique(layout.row, return_inverse=True)
        symbols, symbol = np.unique(layout.symbol, return_inverse=True)
        self.cell = (symbol, row)
        self.shape = (len(symbols), len(rows))
        self.term = layout.matrix_of(rows)
        self.n_rows = np.bincount(self.term)
        # The equations for the multipliers of the rows, the change in φ, and its multiplier.
        self.system = np.zeros((len(rows) + layout.n_terms + 1,) * 2)
        self.system[np.arange(len(rows)), len(rows) + self.term] = 1.0
        self.system[len(rows) : -1, -1] = -1.0
        self.system += self.system.T

    def from_theta(self, theta: Floats) -> Floats:
        joint = np.zeros(self.shape)
        joint[self.cell] = theta[self.layout.n_terms :]
        return joint * theta[self.term]

    def to_theta(self, joint: Floats) -> Floats:
        return self.likelihood.normalize(np.concatenate([self.weights(joint), joint[self.cell]]))

    def weights(self, joint: Floats) -> Floats:
        """Return φ, as the mean sum of the rows of each term."""
        return np.bincount(self.term, joint.sum(axis=0)) / self.n_rows

    def make_feasible(self, joint: Floats) -> Floats:
        """Scale each row to sum to the weight of its term, and the weights to sum to 1."""
        weights = self.weights(joint)
        return joint * ((weights / weights.sum())[self.term] / joint.sum(axis=0))

    def evaluate(self, joint: Floats) -> tuple[float, Floats, Floats]:
        """Return the log-likelihood, its gradient and the probability of each event."""
        theta = np.concatenate([np.ones(self.layout.n_terms), joint[self.cell]])
        proba = self.likelihood.proba(theta)
        value, slopes = self.likelihood.training.evaluate(proba)
        by_theta = self.layout.gradient(theta[None], slopes.reshape(-1, 1))[0]
        gradient = np.zeros(self.shape)
        gradient[self.cell] = by_theta[self.layout.n_terms :]
        return value, gradient, proba

    def gap(self, gradient: Floats) -> float:
        """Return the `optimality_gap`, from a gradient that is at hand."""
        return float(np.bincount(self.term, gradient.max(axis=0)).max()) - self.likelihood.total

    def curvature(self, proba: Floats, exact: bool) -> Floats:
        """Return minus the Hessian, as (n_symbols, n_rows, n_rows) blocks.

        Each event adds count / proba² to the entry of each pair of its cells.
        """
        training, layout = self.likelihood.training, self.layout
        amounts = training.counts[training.first_counted :] / proba**2
        n_sampled = len(amounts) * _SAMPLED_TERMS / layout.n_terms
        n_sampled = max(n_sampled, layout.size * _SAMPLE_PER_PARAMETER)
        if n_sampled < len(amounts) and not exact:
            amounts = self._sampled(amounts, n_sampled)
        blocks = np.zeros((*self.shape, self.shape[1]))
        _add_outer_products(layout.cells, *self.cell, amounts, blocks)
        return blocks + np.tril(blocks, -1).transpose(0, 2, 1)

    def _sampled(self, amounts: Floats, n_sampled: float) -> Floats:
        """Set the amounts of most events to 0, and scale up the others so as to stay unbiased.

        An event is kept with a chance in proportion to its shares in the diagonal of the Hessian,
        so that those which dominate a rare cell are always kept.
        """
        layout = self.layout
        theta = np.ones((1, layout.size))
        diagonal = layout.gradient(theta, amounts.reshape(-1, 1))
        theta[:, layout.n_terms :] /= diagonal[:, layout.n_terms :]
        leverage = amounts * layout.proba(theta)[:, 0]
        chance = np.minimum(leverage * (n_sampled / leverage.sum()), 1.0)
        is_kept = np.random.default_rng(0).random(len(chance)) < chance
        return np.where(is_kept, amounts / chance, 0.0)

    def direction(self, blocks: Floats, barrier: Floats, residual: Floats) -> tuple[Floats, Floats]:
        """Solve the Newton equations for the change in A and in the multipliers of its rows.

        The `barrier` is added to the `blocks` of the curvature in place. Inverting those blocks
        eliminates A, and leaves a small system for the multipliers.
        """
        n_rows = self.shape[1]
        diagonal = np.arange(n_rows)
        # The Hessian is singular, as the parameters are not identified; hence the small ridge.
        blocks[:, diagonal, diagonal] = blocks[:, diagonal, diagonal] * (1 + 1e-9) + barrier
        inverses = np.linalg.inv(blocks)
        unconstrained = (inverses @ residual[:, :, None])[:, :, 0]
        self.system[:n_rows, :n_rows] = inverses.sum(axis=0)
        right = np.zeros(len(self.system))
        right[:n_rows] = unconstrained.sum(axis=0)
        change = np.linalg.solve(self.system, right)[:n_rows]
        return unconstrained - inverses @ change, change

    def canonical(self, joint: Floats) -> Floats:
        """Among the A with the same predictions, return the one whose weights measure influence.

        What all rows of a term have in common says nothing about its lag. That part is pooled,
        and shared out in proportion to what remains of each term.
        """
        common = np.minimum.reduceat(joint, np.cumsum(self.n_rows) - self.n_rows, axis=1)
        specific = joint - common[:, self.term]
        influence = self.weights(specific)
        if influence.sum() < 1e-9:
            return joint
        return specific + np.outer(common.sum(axis=1), (influence / influence.sum())[self.term])


def newton(likelihood: ChainLikelihood, theta: Floats, tol: float, max_iter: int) -> Run:
    """Iterate until the optimality gap is well below `tol`, which leaves room to round to zero.

    Each step aims at the maximum of ℓ + μ·Σ log A. `slack` holds the multipliers of A ≥ 0, and μ is
    a share `shrink` of their mean product with A; that share is smaller after a long step.
    """
    problem = _ConcaveForm(likelihood)
    total = likelihood.total
    goal = max(tol / 100, 1e-13 * total)
    # The start is moved towards the centre, since it must lie inside the feasible set.
    uniform = 1 / (problem.shape[0] * len(problem.n_rows))
    joint = problem.make_feasible(0.9 * problem.from_theta(theta) + 0.1 * uniform)
    value, gradient, proba = problem.evaluate(joint)
    slack = max(problem.gap(gradient), 1e-3 * total) / joint.size / joint
    multipliers = total / problem.n_rows[problem.term]  # Those of each term must have equal sums.
    shrink = 0.2
    needs_exact_hessian = False
    path: list[float] = []
    while len(path) < max_iter:
        mu = max(shrink * float((joint * slack).mean()), goal / joint.size / 100)
        curvature = problem.curvature(proba, needs_exact_hessian)
        residual = gradient + mu / joint - multipliers
        step, multiplier_step = problem.direction(curvature, slack / joint, residual)
        slack_step = mu / joint - slack - slack / joint * step

        # The step is halved until it loses nothing of ℓ + μ·Σ log A, beyond rounding.
        length = _longest(joint, step)
        to_reach = value + mu * np.log(joint).sum() - 1e-13 * total
        for _ in range(30):
            trial = problem.make_feasible(joint + length * step)
            value, gradient, proba = problem.evaluate(trial)
            if value + mu * np.log(trial).sum() >= to_reach:
                break
            length /= 2
            needs_exact_hessian = True  # The estimated one may be to blame.

        slack_length = _longest(slack, slack_step)
        joint = trial
        slack = slack + slack_length * slack_step
        multipliers = multipliers + multiplier_step
        shrink = min(max((1 - min(length, slack_length)) ** 2, 0.03), 0.8)
        path.append(value)
        if problem.gap(gradient) <= goal:
            break
    return Run(problem.to_theta(problem.canonical(joint)), value, path, False)


def _longest(values: Floats, step: Floats) -> float:
    """Return the longest share of `step`, up to 1, that leaves all `values` just above 0."""
    return 0.995 / max(float((-step / values).max()), 0.995)


@kernel
def _add_outer_products(
    cells: Ints, symbol: Ints, row: Ints, amounts: Floats, blocks: Floats
) -> None:
    """Add each event's amount for each pair of its cells, to the block of its symbol.

    This fills the lower triangles, since the rows of an event rise with the term. Unsigned indices
    spare the loops a test for negative ones.
    """
    n_terms = cells.shape[1]
    rows = np.empty(n_terms, dtype=np.uint64)
    for event in range(len(cells)):
        amount = amounts[event]
        if amount == 0:
            continue
        block = np.uint64(symbol[cells[event, 0] - n_terms])
        for term in range(n_terms):
            rows[term] = term_row = np.uint64(row[cells[event, term] - n_terms])
            for earlier in range(term + 1):
                blocks[block, term_row, rows[earlier]] += amount
