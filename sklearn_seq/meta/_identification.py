"""Whether any data of this design could determine the parameters of a mixture.

The design is which cells are observed, with which covariates. Only a small one can fail, so its
possible rows are listed. Their probabilities are all that data can tell.
"""

import math
from itertools import product

import numpy as np

from sklearn_seq._base.density import Density
from sklearn_seq._base.flat import FlatModel, share_out
from sklearn_seq._base.identification import flat_directions, warn_of_unidentified
from sklearn_seq._data.encoding import Rows, group_equal_rows
from sklearn_seq._utils.limits import budgets
from sklearn_seq._utils.smoothing import FLOOR
from sklearn_seq._utils.types import Floats, Ints
from sklearn_seq._utils.warn import held_warnings, warn
from sklearn_seq.exceptions import EstimationWarning

# A design with more possible rows than this for each parameter is taken to be large enough.
_ROWS_PER_PARAMETER = 16
# Every fit makes this check, so it may take only this part of the budget of work.
_SHARE_OF_WORK = 0.01


def warn_if_unidentified(
    member: Density, n_clusters: int, n_parameters: float, rows: Rows, n_slopes: int
) -> None:
    """Compare the parameters with the number of possible rows, and if that passes, find their rank.

    The rank shows what counting misses: 3 classes on 4 binary items have 14 parameters and 15 free
    cells, but rank 13. It needs a flat model of the members, of which `member` is one.

    The `n_slopes` of covariates on membership are left out. They can identify a model, but only as
    far as their true effects are not 0, which the design cannot tell.
    """
    if member._can_hold_any_distribution():
        warn(
            "The clusters are not identified: each member selects its own structure, so one alone "
            "could describe several clusters, and other partitions fit as well. Scores and "
            "imputations are valid, but the clusters, their shares and any effects on membership "
            "should not be interpreted. For that, use members of a fixed form, such as "
            "MarkovChain() or LogLinearModel('.^1').",
            EstimationWarning,
        )
        return
    if not member._can("impute"):  # The possible rows are found by filling blank ones.
        return
    n_parameters -= n_slopes
    with held_warnings():
        possible = _possible_rows(member, rows, _ROWS_PER_PARAMETER * (n_parameters + 1))
        if possible is None:
            return
        n_free = int(n_parameters)
        n_determined = len(possible) - 1
        is_cheap = len(possible) * n_free**2 <= _SHARE_OF_WORK * budgets().work
        if n_free <= n_determined and is_cheap:
            allowed = possible.take(np.flatnonzero(np.isfinite(member._log_proba(possible))))
            model = member._flat_model(allowed)
            if model is not None:
                n_free, n_determined = _count_and_rank(model, n_clusters)
    remedy = f"Lower n_components from {n_clusters}, or use more columns or longer sequences."
    if not n_slopes:
        warn_of_unidentified(n_free, n_determined, remedy)
    elif n_determined < n_free:
        warn(
            f"Without its membership_covariates the model is not identified: it has {n_free:,} "
            f"free parameters, and the other columns determine at most {n_determined:,}. Only "
            "covariates with strong effects can make up for that. Otherwise the estimates are "
            f"arbitrary, and their errors too small. {remedy}",
            EstimationWarning,
        )


def _possible_rows(member: Density, rows: Rows, most: float) -> Rows | None:
    """List each way to put labels into the cells that `rows` observe, unless over `most`."""
    if rows.count_known().max() > np.log2(most):  # Even two labels a cell would give too many.
        return None
    blank = member._with_labels_erased(rows)
    if blank is None:
        return None
    blank = blank.take(group_equal_rows(blank)[0])
    row_of_cell = blank.missing_cell_rows()
    if len(blank) > most or not len(row_of_cell):
        return None
    # For each blank row and each of its cells, these are the codes that the cell can hold.
    choices: list[list[Ints]] = [[] for _ in range(len(blank))]
    for row, posterior in zip(row_of_cell, member._posteriors(blank), strict=True):
        choices[row].append(np.flatnonzero(posterior))
    n_ways = [math.prod(map(len, cells)) for cells in choices]
    if sum(n_ways) > most:
        return None
    codes = [code for cells in choices for way in product(*cells) for code in way]
    return blank.take(np.repeat(np.arange(len(blank)), n_ways)).filled(np.array(codes, float))


def _count_and_rank(model: FlatModel, n_clusters: int) -> tuple[int, int]:
    """The free parameters, and the rank of the derivatives of the rows' probabilities by them.

    The rank is the same at almost every point, so it is taken at a random one. Two clusters may
    be all but equal there by chance, so a shortfall is tried at two more.
    """
    free_per_cluster = len(model.context) - len(np.unique(model.context))
    n_free = n_clusters * (free_per_cluster + 1) - 1
    rng = np.random.default_rng(0)
    rank = 0
    for _ in range(3):
        scores = _summed_scores(model, n_clusters, rng)
        rank = max(rank, scores.shape[1] - len(flat_directions(scores)))
        if rank == n_free:
            break
    return n_free, rank


def _summed_scores(model: FlatModel, n_clusters: int, rng: np.random.Generator) -> Floats:
    """Random sums of the rows' scores at a random point, scaled as `flat_directions` needs.

    A flat model gives only weighted sums over the rows, but enough of them have the rank of their
    terms, and about their information. The score of a probability's logarithm is its count, less
    the count that it would get from the total of its context.
    """
    sizes = rng.dirichlet(np.ones(n_clusters))[:, None]
    proba = model.normalized(rng.exponential(size=(n_clusters, len(model.context))))
    in_clusters, count_cells = model.evaluate(proba)
    log_proba, shares = share_out(np.log(sizes), in_clusters)
    chances = np.exp(log_proba)
    n_sums = 2 * (sizes.size + proba.size)
    sums = []
    for _ in range(n_sums):
        weights = rng.normal(scale=np.sqrt(chances / n_sums))
        cells = count_cells(shares * weights)
        of_sizes = (shares - sizes) @ weights
        sums.append(np.append(of_sizes, cells - proba * model.context_totals(cells)))
    expected = np.append(shares @ chances, count_cells(shares * chances))
    return np.array(sums) / np.sqrt(expected + FLOOR)
