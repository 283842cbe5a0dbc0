"""A permutation test of whether groups of rows follow one model."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline

from sklearn_seq._base.density import BaseDensity
from sklearn_seq._data.resampling import Units, codes_of
from sklearn_seq._data.weights import as_declared
from sklearn_seq._utils.checks import as_generator, check_n_jobs, check_number
from sklearn_seq._utils.types import Floats, Ints, Seed
from sklearn_seq._utils.unwrap import unwrap_estimator
from sklearn_seq._utils.warn import held_warnings
from sklearn_seq.inference._repeating import repeat
from sklearn_seq.inference._sampling import Sampling
from sklearn_seq.meta import _adapted, _first_fit, _Refit, _refitter


@dataclass(frozen=True, eq=False)
class GroupTest:
    """The result of :func:`group_test`.

    Attributes
    ----------
    statistic : float
        Twice the gain in `log_likelihood_` from fitting each group on its own. With a survey's
        weights, each group counts as its effective number of cases.
    pvalue : float
        The share of the permutations, and the data themselves, with at least that gain.
    n_permutations, n_failed : int
        How many were drawn, and how many of those failed. A failed one counts as such a gain.
    distribution : ndarray of shape (n_permutations - n_failed,)
        The gain in each permutation that succeeded.

    See Also
    --------
    BootstrapResult : The result of a bootstrap.
    """

    statistic: float
    pvalue: float
    n_permutations: int
    n_failed: int
    distribution: Floats = field(repr=False)


def group_test(
    estimator: Any,
    X: Any,
    y: Any,
    n_permutations: int = 999,
    *,
    groups: Any = None,
    sample_weight: Any = None,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: bool = False,
    weight_type: str | None = None,
) -> GroupTest:
    """Test whether groups of rows follow one model, by permuting their labels.

    The statistic is the likelihood ratio of a fit to each group against one fit to all. It sees
    what `log_likelihood_` counts: for a chain, the transitions and not the first symbols.

    Parameters
    ----------
    estimator : density
        Any estimator with `fit` and `score_samples`. It is left as it is. The likelihood of one
        from another library is the sum of its scores on the rows to which it was fitted.
    X : array-like or DataFrame
        The data, in any form that the estimator takes.
    y : array-like of shape (n_samples,)
        The groups to compare, such as women and men.
    n_permutations : int, default=999
        How many permutations to draw. The smallest p-value is 1 / (n_permutations + 1).
    groups : array-like of shape (n_samples,), optional
        Rows that belong together, such as a person's two haplotypes, and are permuted together.
    sample_weight : array-like of shape (n_samples,), optional
        The weight of each row. A survey's weights are rescaled in each group to sum to its
        effective size, so that heavy weights do not pass for evidence. The test is then
        approximate.
    random_state : int, RandomState or Generator, optional
        Seeds the permutations, and the estimator if it has no seed of its own.
    n_jobs : int, optional
        How many permutations to fit at once, on joblib's current backend. It changes no result.
    verbose : bool, default=False
        Whether to show progress.
    weight_type : {"count", "survey"}, optional
        Counts stand for equal cases, each of which is permuted on its own. With a survey's
        weights a row is one case, and keeps its weight. By default the estimator's `weight_type`
        holds, and without one whole numbers are counts.

    Returns
    -------
    GroupTest

    See Also
    --------
    bootstrap : Intervals for any figure of a fitted estimator.

    Notes
    -----
    A group's effective size is the number of equal weights that would give its mean score the same
    variance. So a group that was sampled more thinly does not look different for that reason.

    Examples
    --------
    >>> from sklearn_seq import MarkovChain
    >>> X, y = ["aaab", "bbba"] * 10 + ["abab", "abba"] * 10, ["women"] * 20 + ["men"] * 20
    >>> group_test(MarkovChain(), X, y, n_permutations=99, random_state=0).pvalue
    0.01
    """
    check_number("n_permutations", n_permutations, 1, integer=True)
    check_n_jobs(n_jobs)
    if not isinstance(estimator[-1] if isinstance(estimator, Pipeline) else estimator, BaseDensity):
        estimator = _adapted(estimator)
    rng = as_generator(random_state)
    sampling = Sampling.of(estimator, X, sample_weight, groups, weight_type)
    codes = codes_of(y, "y", len(sampling.weights))
    labels = np.unique(codes[sampling.weights > 0])
    sizes = _count_units(sampling.units, codes, labels)
    weights = None if sample_weight is None else sampling.weights
    fitted = _first_fit(sampling.declared_in(estimator), X, None, weights, rng)
    density, X = unwrap_estimator(fitted, X)

    by_group = [sampling.weights * (codes == label) for label in labels]
    units = sampling.units
    refit = _refitter(density, X)
    ratio = partial(_likelihood_ratio, refit, density.log_likelihood_)
    if sampling.is_survey:
        # Rows can only be exchanged if their weights do not give their group away.
        by_group = [as_declared(weights, "survey") for weights in by_group]
        units = units._replace(weights=np.sum(by_group, axis=0))
        ratio = partial(_survey_likelihood_ratio, refit, _influence(density, X, sampling.weights))
    observed = ratio(by_group)
    task = partial(_permuted_ratio, ratio, units, sizes)
    values = np.array(repeat(task, n_permutations, "permutation", rng, n_jobs, verbose))
    # A permutation that only differs from the data by rounding is as extreme as they are.
    n_below = np.count_nonzero(values < observed - 1e-9 * max(abs(observed), 1))
    pvalue = (n_permutations + 1 - int(n_below)) / (n_permutations + 1)
    return GroupTest(observed, pvalue, n_permutations, n_permutations - len(values), values)


def _count_units(units: Units, codes: Ints, labels: Ints) -> Ints:
    """The number of independent units that have each of the `labels` in y."""
    label_of_unit = np.zeros(len(units.counts), dtype=np.int64)
    label_of_unit[units.of_row] = codes
    if (label_of_unit[units.of_row] != codes).any():
        raise ValueError("y varies within one of the groups; give rows of one group the same y.")
    if len(labels) < 2:
        raise ValueError("y has only one value; give at least two groups to compare.")
    return np.bincount(label_of_unit, units.counts)[labels].astype(np.int64)


def _likelihood_ratio(refit: _Refit, pooled: float, by_group: list[Floats]) -> float:
    """Twice the gain of a fit to each group's weights over the `pooled` log-likelihood."""
    return float(2 * (sum(refit(weights).log_likelihood_ for weights in by_group) - pooled))


def _influence(density: BaseDensity[Any], X: Any, weights: Floats) -> Floats:
    """How much each row adds to the variance of the mean score, if it has weight 1."""
    with held_warnings():  # The fit has given them.
        scores = np.nan_to_num(density.score_samples(X), neginf=0.0)  # as for a row of weight 0
    # Where all rows score alike, all have the same influence.
    return (scores - np.average(scores, weights=weights)) ** 2 + np.finfo(float).eps


def _survey_likelihood_ratio(refit: _Refit, influence: Floats, by_group: list[Floats]) -> float:
    """The likelihood ratio if each group counts as its effective number of cases.

    That many equal weights would give its mean score the same variance. The distribution of the
    ratio then hardly depends on how unequal the weights of a group are, which may differ between
    the real groups and the permuted ones. With equal influences the number is (Σw)² / Σw², but that
    is too high if the unusual rows have the heavy weights.
    """
    by_group = [weights * (weights @ influence) / (weights**2 @ influence) for weights in by_group]
    return _likelihood_ratio(refit, refit(np.sum(by_group, axis=0)).log_likelihood_, by_group)


def _permuted_ratio(
    ratio: Callable[[list[Floats]], float], units: Units, sizes: Ints, rng: np.random.Generator
) -> float:
    return ratio(units.deal(sizes, rng))
