"""An equal mixture of densities fitted on bootstrap weights."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sklearn_seq._base.arguments import has_argument, with_argument
from sklearn_seq._base.density import Density
from sklearn_seq._base.protocol import Component
from sklearn_seq._data.encoding import group_equal_rows, pool_equal_rows
from sklearn_seq._data.resampling import Units
from sklearn_seq._data.weights import are_counts
from sklearn_seq._utils.checks import as_generator, check_n_jobs, check_number
from sklearn_seq._utils.parallel import run_tasks
from sklearn_seq._utils.types import Floats, Ints, Seed
from sklearn_seq._utils.warn import held_warnings
from sklearn_seq.meta._mixing import MixingDensity


class BaggingDensity(MixingDensity[Any]):
    """An equal mixture of copies of a density, each fitted on bootstrap weights.

    Greedy structure searches are unstable, so their average usually predicts better than any one
    of them. Copies of an :class:`APFADensity` are varied further: every second reads the columns
    backwards, unless a label is absorbing. Of each four, the first two select with ``alpha=3`` in
    place of AIC, and the other two take 1/32 of the mass that ``smoothing="auto"`` chose. Each
    member's arguments stay those of `estimator`.

    Parameters
    ----------
    estimator : density
        Any estimator with `fit` and `score_samples`. The members share one alphabet. If `fit` takes
        no weights, rows are repeated.
    n_estimators : int, default=20
        The number of members.
    random_state : int, RandomState or Generator, optional
        Seeds the bootstrap and the members.
    n_jobs : int, optional
        How many members to fit at once. It does not change the result.
    weight_type : {"count", "survey"}, optional
        Whether `sample_weight` counts equal cases, or weighs one case in each row. By default, as
        in `estimator`. If that is not given either, whole numbers are counts.

    Attributes
    ----------
    estimators_ : list of densities
        The members, each fitted to its resample.
    backwards_ : ndarray of bool, shape (n_estimators,)
        Which members take the columns in reverse order.
    log_likelihood_, n_parameters_, aic_, bic_ : float
        Means over the members, each on its own bootstrap weights. They describe a typical member:
        judge the mixture by its held-out score.
    n_features_in_, feature_names_in_
        As in `estimator`, if it has them.

    See Also
    --------
    StackingDensity : Mixes different densities.

    Examples
    --------
    >>> from sklearn_seq import APFADensity, BaggingDensity
    >>> from sklearn_seq.datasets import make_haplotypes
    >>> X = make_haplotypes(600, 30, random_state=0)
    >>> bag = BaggingDensity(APFADensity(), random_state=0).fit(X[:400])
    >>> bag.score(X[400:]) > APFADensity().fit(X[:400]).score(X[400:])
    True
    """

    def __init__(
        self,
        estimator: Any,
        n_estimators: int = 20,
        random_state: Seed = None,
        n_jobs: int | None = None,
        *,
        weight_type: str | None = None,
    ) -> None:
        self.estimator = estimator
        self.n_estimators = n_estimators
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.weight_type = weight_type

    def _check_arguments(self) -> None:
        check_number("n_estimators", self.n_estimators, 1, integer=True)
        check_n_jobs(self.n_jobs)

    def _fit_rows(self, rows: Any, weights: Floats) -> None:
        rng = as_generator(self.random_state)
        bagging = self._template._bagging
        if are_counts(weights, self._declared_weight_type()):
            rows, weights = pool_equal_rows(rows, weights)
            resample = partial(_resample_counts, weights)
        else:  # The rows are sorted, as pooled ones are, so that their order changes no draw.
            order = np.lexsort((weights, group_equal_rows(rows)[1]))
            rows, weights = rows.take(order), weights[order]
            resample = partial(Units.of(weights, weight_type="survey").resample)
        draws = [(self._seeded(rng), resample(rng)) for _ in range(self.n_estimators)]
        smoothings = self._given_smoothing or bagging.choose_smoothing(draws[0][0], rows, weights)
        tasks = (
            partial(bagging.fit_member, template, number, rows, drawn, smoothings)
            for number, (template, drawn) in enumerate(draws)
        )
        self._densities = run_tasks(tasks, self.n_jobs)
        self.backwards_ = bagging.backwards(self.n_estimators)
        means = self._member_figures().mean().tolist()
        self.log_likelihood_, self.n_parameters_, self.aic_, self.bic_ = means

    def _seeded(self, rng: np.random.Generator) -> Density:
        """Give the template a new seed if it takes one, even where the user has set one."""
        if not has_argument(self._template, "random_state"):
            return self._template
        return with_argument(self._template, "random_state", int(rng.integers(2**31)))

    def _member_weights(self) -> Floats:
        return np.full(len(self._densities), 1 / len(self._densities))

    def _choose_members(self, n_samples: int, rng: np.random.Generator) -> Ints:
        return rng.integers(len(self._densities), size=n_samples)

    def _describe(self) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
        figures = {"estimator": type(self.estimator).__name__, "members": len(self._densities)}
        members = self._member_figures().assign(backwards=self.backwards_)
        return figures, {"members (the figures above are their means)": members}

    def _members(self) -> list[Component]:
        as_forwards = self._template._bagging.as_forwards
        return [as_forwards(member, number) for number, member in enumerate(self._densities)]

    def _member_figures(self) -> pd.DataFrame:
        with held_warnings():  # The bag repeats the members' caveats when its own AIC is read.
            figures = [
                (m.log_likelihood_, m.n_parameters_, m.aic_, m.bic_) for m in self._densities
            ]
        return pd.DataFrame(figures, columns=["log-likelihood", "parameters", "AIC", "BIC"])


def _resample_counts(counts: Floats, rng: np.random.Generator) -> Floats:
    """Draw as many cases as there are, or one per row if that is more.

    The counts need not be whole, since in a cluster of a mixture they are expected ones.
    """
    total = counts.sum()
    n_draws = max(round(total), len(counts))
    return rng.multinomial(n_draws, counts / total) * (total / n_draws)
