"""The mixture estimator, which clusters rows."""

import copy
import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from sklearn.utils.validation import check_is_fitted

from sklearn_seq._base.arguments import has_argument, nested_arguments, with_argument
from sklearn_seq._base.density import BaseDensity, Density
from sklearn_seq._base.late_entry import Conditioning, draw_entrants
from sklearn_seq._base.protocol import ClusteredCases
from sklearn_seq._data.encoding import group_equal_rows
from sklearn_seq._data.frames import as_list, is_dask
from sklearn_seq._data.weights import are_counts
from sklearn_seq._optimize import Run, accelerated_em, gain_tolerance, record_run
from sklearn_seq._partitions import PartitionedRows, lazily
from sklearn_seq._regression import coefficient_frame, warn_of_extremes
from sklearn_seq._utils.checks import as_generator, check_flag, check_n_jobs, check_number
from sklearn_seq._utils.intervals import check_level, with_wald_interval
from sklearn_seq._utils.types import Floats, Ints, Seed
from sklearn_seq._utils.warn import held_warnings, warn
from sklearn_seq.exceptions import EstimationWarning
from sklearn_seq.meta._identification import warn_if_unidentified
from sklearn_seq.meta._members import copy_input_attributes, has_late_entry, seeded
from sklearn_seq.meta._membership import Membership, MembershipLogit
from sklearn_seq.meta._membership_errors import membership_errors
from sklearn_seq.meta._membership_rows import MembershipEncoder, read_columns
from sklearn_seq.meta._mixing import MixingDensity
from sklearn_seq.meta._mixture_em import (
    Clusters,
    MixtureEM,
    MixtureSearch,
    fit_unsmoothed,
)

# Two fits' clusters are matched on so many drawn rows, of which a cluster of 1% still gets a few.
_ROWS_TO_MATCH_CLUSTERS = 500


class _Finish(NamedTuple):
    """What a fit reports: the last `run` of EM, its clusters, and the counts behind AIC and BIC."""

    run: Run
    sizes: Floats
    members: list[Density]
    n_member_parameters: float
    n_observations: float


class MixtureDensity(MixingDensity[Any]):
    """Clusters of rows, each with its own copy of a density, fitted by EM on whole rows.

    Over :class:`MarkovChain` it is the usual mixture of chains, first symbols included; over a
    hidden model, a mixture of those; and over ``LogLinearModel(".^1")``, latent class analysis.
    The clusters maximise the unsmoothed likelihood, and each is then smoothed on its own rows.

    Parameters
    ----------
    estimator : density
        Any estimator with `score_samples` whose `fit` takes `sample_weight`. The clusters share
        one alphabet. To interpret them, take a model of a fixed form: one that selects its own
        structure, such as an automaton, leaves them unidentified.
    n_components : int, default=2
        The number of clusters.
    n_init : "auto" or int, default="auto"
        The number of starts. "auto" takes up to 128 for chains and latent classes, fewer on large
        data, and 4 for other densities.
    tol : float, default=1e-4
        EM stops when a step gains less log-likelihood than this per 10,000 cells, or in all.
    max_iter : int, default=1000
        The most iterations of EM from each start.
    warm_start : bool, default=False
        Whether `fit` goes on from the clusters of the last fit, and keeps their order.
    random_state : int, RandomState or Generator, optional
        Seeds the starts, and the members if they have no seed of their own.
    n_jobs : int, optional
        How many starts to run at once. It does not change the result.
    verbose : bool, default=False
        Show a progress bar while fitting.
    weight_type : {"count", "survey"}, optional
        Whether `sample_weight` counts equal cases, or weighs one case in each row. By default, as
        in `estimator`. If that is not given either, whole numbers are counts.
    membership_covariates : list of str or int, optional
        The columns of `X` on which a row's cluster depends, by a multinomial logit that is fitted
        with the clusters. Numbers enter linearly, and other columns as categories. They are
        conditioned on and not scored, and the members get only those that they name too. A
        sequence has the first value that it shows. The columns of an array go by position.

    Attributes
    ----------
    weights_ : ndarray of shape (n_components,)
        The share of each cluster, the largest first.
    estimators_ : list of densities
        The density of each cluster, in the same order.
    membership_coef_ : DataFrame of shape (n_terms, n_components - 1)
        With `membership_covariates`, the log-odds of each cluster against cluster 0.
    log_likelihood_, aic_, bic_ : float
        Of whole rows, without smoothing. The N of BIC counts symbols for sequence densities, and
        otherwise rows. AIC and BIC are infinite if a cluster's variance has collapsed to 0.
    n_parameters_ : int or float
        Those of the members and of the weights or their regression, and for each member its
        distribution of first symbols.
    converged_ : bool
        Whether the best run of EM met `tol`.
    n_iter_ : int
        The iterations of that run.
    log_likelihood_path_ : ndarray of shape (n_iterations,)
        The log-likelihood after each of them.
    n_features_in_, feature_names_in_
        As in `estimator`, if it has them.

    See Also
    --------
    GenerativeClassifier : A density per class, where the classes are known.
    DoubleChainMarkovModel : Hidden states, which a case can leave.
    sklearn_seq.inference.bootstrap : Errors that allow for the clusters being unknown.
    sklearn_seq.plotting.plot_sequences : Draws the sequences of each cluster.

    Notes
    -----
    Over ``LogLinearModel(".^1")`` with `membership_covariates`, this is the latent class regression
    of poLCA [1]_. `n_parameters_` counts a member's first symbols for each level of its covariates.

    The starts are first raced on a mixture of multinomials over each row's transitions or labels,
    and those that lose or meet a better one drop out. For chains on complete rows and for latent
    classes, that is the model itself. Otherwise its best solution and some random ones go on with
    the real members, each of which is replaced only by a better one. Members with local maxima of
    their own then search afresh on their clusters' rows, for as long as that gains. A `LogitChain`
    keeps its penalty throughout.

    References
    ----------
    .. [1] Linzer, D. and Lewis, J. poLCA: Polytomous variable latent class analysis. R package,
       https://CRAN.R-project.org/package=poLCA.

    Examples
    --------
    >>> from sklearn_seq import MarkovChain, MixtureDensity
    >>> X = ["aaaaaa"] * 60 + ["ababab"] * 40
    >>> model = MixtureDensity(MarkovChain(), random_state=0).fit(X)
    >>> model.weights_.round(2).tolist(), model.predict(["aaaa", "abab"]).tolist()
    ([0.6, 0.4], [0, 1])
    """

    _saves = {"has_covariates": "_has_covariates", "membership": "_membership"}
    _encoder: Any
    # Whether the encoder and the rows carry `membership_covariates` around those of the members.
    # That is known once the encoding is learned, and `_membership` once the clusters are fitted.
    _has_covariates = False
    _membership: Membership | None = None

    def __init__(
        self,
        estimator: Any,
        n_components: int = 2,
        n_init: int | str = "auto",
        *,
        tol: float = 1e-4,
        max_iter: int = 1000,
        warm_start: bool = False,
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: bool = False,
        weight_type: str | None = None,
        membership_covariates: Any = None,
    ) -> None:
        self.estimator = estimator
        self.n_components = n_components
        self.n_init = n_init
        self.tol = tol
        self.max_iter = max_iter
        self.warm_start = warm_start
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.weight_type = weight_type
        self.membership_covariates = membership_covariates

    @property
    def membership_coef_(self) -> pd.DataFrame:
        """The log-odds of each cluster against cluster 0, by term."""
        check_is_fitted(self)
        if self._membership is None:
            raise AttributeError("membership_coef_ needs a fit with membership_covariates.")
        return self._membership.in_user_units()

    def membership_coefficients(self, level: float = 0.95) -> pd.DataFrame:
        """Return how the covariates change the log-odds of each cluster against cluster 0.

        Numbers are in the user's units, and categories are measured from their first level. The
        errors come from the observed information, so they allow for the clusters being unknown.
        With survey weights they are sandwich errors. Finding them refits the members twice for each
        coefficient; `membership_coef_` has the estimates alone.

        Parameters
        ----------
        level : float, default=0.95
            The coverage of the intervals.

        Returns
        -------
        DataFrame
            `term`, `label` (the cluster), `estimate`, `std_error`, `lower` and `upper`. An error is
            inf if the data determine no finite estimate.

        See Also
        --------
        sklearn_seq.plotting.plot_coefficients : Draws the result.

        Examples
        --------
        >>> import pandas as pd
        >>> from sklearn_seq import MarkovChain, MixtureDensity
        >>> X = pd.DataFrame(map(list, ["aaaaaa", "ababab"] * 2)).assign(sex=list("ffmm"))
        >>> model = MixtureDensity(MarkovChain(), membership_covariates=["sex"], random_state=0)
        >>> table = model.fit(X, sample_weight=[40, 10, 30, 30]).membership_coefficients()
        >>> table.iloc[:, :4].round(2)
                term  label  estimate  std_error
        0  intercept      1     -1.39       0.35
        1    sex = m      1      1.39       0.44
        """
        check_is_fitted(self)
        check_level(level)
        membership = self._membership
        if membership is None:
            raise ValueError(
                "This mixture was fitted without membership_covariates, so it has no coefficients. "
                "The shares of its clusters are in weights_."
            )
        self._warn_if_errors_mislead()
        coef = membership.in_user_units()
        errors = np.empty(0)
        if coef.size:
            has_counts = are_counts(membership.weights, self._declared_weight_type())
            errors = membership_errors(
                membership, self._densities, has_counts, self._has_late_entry()
            )
        terms = list(coef.index.repeat(coef.shape[1]))
        labels = list(coef.columns) * len(coef)
        table = coefficient_frame(terms, labels, coef.to_numpy().ravel())
        table.attrs["quantity"] = "log-odds against cluster 0"
        return with_wald_interval(table, errors, level)

    def predict_proba(self, X: Any) -> Floats:
        """Return each cluster's probability given the observed cells and covariates of each row.

        Parameters
        ----------
        X : array-like or DataFrame
            One row per sequence or case, in any form that the density takes.

        Returns
        -------
        ndarray of shape (n_samples, n_components)
        """
        check_is_fitted(self)
        if is_dask(X):
            return lazily(copy.copy(self).predict_proba, X, (len(self.weights_),))
        return self._shares(self._encode(X)).T

    def predict(self, X: Any) -> Ints:
        """Return the most probable cluster of each row.

        Parameters
        ----------
        X : array-like or DataFrame
            One row per sequence or case, in any form that the density takes.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        return self.predict_proba(X).argmax(axis=1)

    def fit_predict(
        self, X: Any, y: Any = None, sample_weight: Any = None, **metadata: Any
    ) -> Ints:
        """Fit the model as `fit` does, and return the most probable cluster of each row.

        Parameters
        ----------
        X : array-like or DataFrame
            One row per case, in any form that `fit` takes.
        y : ignored
            Not used. It is there for scikit-learn's pipelines and searches.
        sample_weight : array-like of shape (n_samples,), optional
            The weight of each row in the fit.
        **metadata
            What the members request, if scikit-learn's metadata routing is enabled.

        Returns
        -------
        ndarray
            What `predict` returns for `X`.
        """
        return self.fit(X, y, sample_weight, **metadata).predict(X)

    def _check_arguments(self) -> None:
        check_number("n_components", self.n_components, 1, integer=True)
        check_number("n_init", self.n_init, 1, integer=True, also=["auto"])
        check_number("tol", self.tol)
        check_number("max_iter", self.max_iter, 1, integer=True)
        check_flag("warm_start", self.warm_start)
        check_flag("verbose", self.verbose)
        check_n_jobs(self.n_jobs)
        if not self._can("weigh"):
            raise TypeError(
                "EM gives each cluster a share of every row, so it needs an estimator whose fit "
                f"takes sample_weight; {self.estimator!r} does not."
            )

    def _has_late_entry(self) -> bool:
        return has_late_entry(self.estimator)

    def _given_entry(self) -> Conditioning:
        return "nothing"

    def _new_template(self, estimator: Any) -> Density:
        """Who survives until entry depends on the cluster, so only the whole is conditioned."""
        template = super()._new_template(estimator)
        return template.set_params(**dict.fromkeys(nested_arguments(template, "late_entry"), False))

    def _learn_encoding(self, X: Any, sample_weight: Any) -> tuple[Any, Floats]:
        before = copy.copy(self)
        self._has_covariates = bool(as_list(self.membership_covariates))
        if self._has_covariates:
            rows, weights = self._learn_with_covariates(X, sample_weight)
        else:
            rows, weights = super()._learn_encoding(X, sample_weight)
        if self._is_warm() and (
            len(self.weights_) != self.n_components
            or self._has_covariates != before._has_covariates
            or rows.fingerprints() != before._encode(X).fingerprints()
        ):
            raise ValueError(
                "warm_start needs the labels and the n_components of the last fit, and its "
                "membership_covariates. Declare the same categories for both fits, or set "
                "warm_start=False."
            )
        return rows, weights

    def _learn_with_covariates(self, X: Any, sample_weight: Any) -> tuple[Any, Floats]:
        self._template = self._new_template(self.estimator)
        self._encoder, rows, weights = MembershipEncoder.learn(
            self._template, X, self.membership_covariates, sample_weight
        )
        copy_input_attributes(self._template, self)
        if self._encoder.is_table:  # The members count only their own columns.
            names = read_columns(X).table.names
            self.n_features_in_ = len(names)
            if all(type(name) is str for name in names):
                self.feature_names_in_ = np.array(names, dtype=object)
        return rows, weights

    def _encode(self, X: Any) -> Any:
        return self._with_covariates(super()._encode(self._members_input(X)), X)

    def _continued(self, X: Any, steps: int, covariates: Any) -> Any:
        rows = super()._continued(self._members_input(X), steps, covariates)
        return self._with_covariates(rows, X)

    def _extended(self, X: Any, rows: Any, values: Floats) -> Any:
        longer = super()._extended(self._members_input(X), self._members_rows(rows), values)
        return self._encoder.restored(longer, X) if self._has_covariates else longer

    def _with_covariates(self, members_rows: Any, X: Any) -> Any:
        return self._encoder.attach(members_rows, X) if self._has_covariates else members_rows

    def _members_input(self, X: Any) -> Any:
        return self._encoder.for_members(X) if self._has_covariates else X

    def _members_rows(self, rows: Any) -> Any:
        return rows.inner if self._has_covariates else rows

    def _priors(self, rows: Any) -> Floats:
        return super()._priors(rows) if self._membership is None else self._membership.priors(rows)

    def _sample_rows(self, n_samples: int, rng: np.random.Generator, *options: Any) -> Any:
        """Only the whole mixture is conditional on entry, so its members can start absorbed."""
        draw = partial(self._draw_from_clusters, n_samples, rng, *options)
        return draw_entrants(draw) if self._has_late_entry() else draw()

    def _draw_from_clusters(self, n_samples: int, rng: np.random.Generator, *options: Any) -> Any:
        if self._membership is None:
            return super()._sample_rows(n_samples, rng, *options)
        return self._membership.sample(self._encoder, self._densities, n_samples, rng, *options)

    def _design_matrix(self, rows: Any) -> Floats:
        """The design of the clusters' priors. Without covariates, it is an intercept."""
        if not self._has_covariates:
            return np.ones((len(rows), 1))
        return self._encoder.design.matrix(rows.numbers, rows.levels)

    def _is_warm(self) -> bool:
        return bool(self.warm_start and self.__sklearn_is_fitted__())

    def _fit_weighted(self, rows: Any, weights: Floats) -> None:
        """Fit, and then tell the members and the user what needs the rows as they were given."""
        super()._fit_weighted(rows, weights)
        rows = rows.take(np.flatnonzero(weights))
        weights = weights[weights > 0]
        with held_warnings():  # The members' last fits have given them.
            shares = self._shares(rows).T
        design = self._design_matrix(rows)
        cases = ClusteredCases(self._members_rows(rows), weights, shares, design)
        for k, member in enumerate(self._densities):
            member.weight_type = self._template.weight_type
            member._join_mixture(self._densities, k, cases)
        if self._membership is not None:
            self._membership = replace(self._membership, rows=rows, weights=weights)
        if self.n_components == 1 or self._is_resample():
            return
        if self._membership is not None:
            warn_of_extremes([(self._membership.design.terms, design, weights)])
            self._membership.warn_if_separated()
        n_slopes = (design.shape[1] - 1) * (self.n_components - 1)
        warn_if_unidentified(
            self._densities[0], self.n_components, self.n_parameters_, cases.rows, n_slopes
        )

    def _fit_rows(self, rows: Any, weights: Floats) -> None:
        """Search on the distinct rows, and then fit each cluster to all the data.

        If the data are in blocks, `rows` are only their sample.
        """
        first, pattern = group_equal_rows(rows)
        patterns = rows.take(first)
        totals = np.bincount(pattern, weights)
        if self.n_components > max(totals.sum(), len(patterns)):
            raise ValueError(f"n_components={self.n_components} exceeds the number of rows.")
        rng = as_generator(self.random_state)
        template = seeded(self._template, rng)
        problem = self._em_problem(template, patterns, totals)
        run = self._search(problem, patterns, rng)
        found: Clusters = run.theta
        priors = np.exp(problem.priors.log_priors(found.coef))
        sizes = (priors * totals).sum(axis=1) / totals.sum()

        if self._partitions is not None:
            finish = self._finish_in_blocks(self._partitions, template, found.members, sizes)
        else:
            if are_counts(weights, self._declared_weight_type()):
                members = self._last_fits(problem.template, found, problem.rows, totals)
            else:  # The errors of a survey's members must see each case.
                by_case = found._replace(shares=found.shares[:, pattern])
                members = self._last_fits(template, by_case, self._members_rows(rows), weights)
            with held_warnings():  # The mixture repeats the members' caveats when its AIC is read.
                n_parameters = sum(m._count_all_parameters(problem.rows) for m in found.members)
            n_observations = float(totals @ self._count_observations(patterns))
            finish = _Finish(run, sizes, members, n_parameters, n_observations)

        order = np.arange(self.n_components)
        if not self._is_warm():
            order = np.argsort(-finish.sizes.round(9), kind="stable")
        self.weights_ = finish.sizes[order]
        self._densities = [finish.members[k] for k in order]
        self._membership = None
        if self._has_covariates:
            membership = Membership(self._encoder.design, found.coef, patterns, totals)
            self._membership = membership.reordered(order)
        record_run(self, finish.run)
        n_parameters = finish.n_member_parameters + found.coef.size
        self._set_likelihood(finish.run.value, n_parameters, max(finish.n_observations, 1.0))
        if self.n_components > 1:
            _warn_if_empty(found.shares[order])
            self._flag_collapse([found.members[k] for k in order], problem.pooled)

    def _em_problem(self, template: Density, rows: Any, weights: Floats) -> MixtureEM:
        """Set up EM on distinct rows."""
        # The rows are pooled, so none of them is the single case of a survey. Nor could a cluster
        # tell counts for itself, as its weights are never whole.
        template = with_argument(template, "weight_type", "count")
        members_rows = self._members_rows(rows)
        start = self._densities[0] if self._is_warm() else None
        with held_warnings():  # Those that matter come again in the members' last fits.
            pooled = fit_unsmoothed(template, members_rows, weights, start)
        priors = MembershipLogit(self._design_matrix(rows), self.n_components)
        smoothings = self._member_smoothings(self.n_components)
        return MixtureEM(template, pooled, members_rows, weights, priors, smoothings)

    def _search(self, problem: MixtureEM, rows: Any, rng: np.random.Generator) -> Run:
        """The best run of EM, whose `theta` are `Clusters`."""
        if self.n_components == 1:
            value = float(problem.weights @ problem.pooled._log_proba(problem.rows))
            alone = problem.start(np.ones((1, len(rows))))
            return Run(
                alone._replace(coef=np.zeros(problem.priors.logit.shape)), value, [value], True
            )
        tol = gain_tolerance(self.tol, float(problem.weights @ rows.count_observed()))
        search = MixtureSearch(problem, tol, self.max_iter, self.n_jobs, self.verbose)
        if self._is_warm():
            return search.resume(self._densities, self._shares(rows))
        return search.from_scratch(self.n_init, rng)

    def _last_fits(
        self, template: Density, found: Clusters, rows: Any, weights: Floats
    ) -> list[Density]:
        """Fit each cluster once more, to the end, with the user's smoothing and its warnings."""
        smoothings = self._member_smoothings(self.n_components)
        members = []
        for member, shares, smoothing in zip(found.members, found.shares, smoothings, strict=True):
            start = member if self.n_components > 1 else None
            members.append(
                template._refit(rows, shares * weights, start=start, smoothing=smoothing)
            )
        # If EM's own fits were just as the user asked, `log_likelihood_` describes them exactly.
        # They are kept, and the fits above have only given their warnings.
        was_as_asked = (
            template.get_params(deep=False).get("smoothing") == 0
            and not has_argument(template, "warm_start")
            and template._declared_weight_type() == "count"
        )
        return found.members if was_as_asked else members

    def _obstacle_to_partitions(self) -> str:
        if self._has_late_entry():
            return "late_entry"
        if as_list(self.membership_covariates):
            return "membership_covariates"
        if not (isinstance(self.estimator, BaseDensity) and self.estimator._can("mix in blocks")):
            return f"a mixture of {self.estimator!r}"
        return self.estimator._obstacle_to_partitions()

    def _learn_totals(self, data: PartitionedRows) -> None:
        self._template._learn_totals(data)
        self._encoder = self._template._encoder

    def _finish_in_blocks(
        self, data: PartitionedRows, template: Density, members: list[Density], sizes: Floats
    ) -> _Finish:
        """Go on with all rows, from the `members` and `sizes` that were found on their sample."""
        mixture = template._partitioned_mixture(data, members, sizes)
        tol = gain_tolerance(self.tol, mixture.total)
        run = accelerated_em(mixture, mixture.start, tol, self.max_iter)
        weight_type = "count" if data.are_counts(self._declared_weight_type()) else "survey"
        template = with_argument(template, "weight_type", weight_type)
        members = [
            template._refit(*data.sample, arguments={"_partitions": mixture.cluster(run.theta, k)})
            for k in range(self.n_components)
        ]
        # Every row has some share in every cluster, so each has the nonzero parameters of one fit
        # to all rows. A cluster's own count would take in cells that EM has not yet brought to 0.
        with held_warnings():
            pooled = template._refit(*data.sample, arguments={"_partitions": data})
            n_parameters = self.n_components * pooled._count_all_parameters(mixture.beginnings())
        return _Finish(run, run.theta[: self.n_components], members, n_parameters, mixture.total)

    def _flag_collapse(self, members: list[Density], pooled: Density) -> None:
        """Warn of a degenerate fit, and see that no search by AIC or BIC prefers it."""
        collapsed = [k for k, member in enumerate(members) if member._has_collapsed(pooled)]
        if collapsed:
            self.aic_ = self.bic_ = math.inf
            warn(
                f"From every start, a cluster shrank onto rows that share a value: in cluster "
                f"{', '.join(map(str, collapsed))} a variance is all but 0. The likelihood has no "
                "maximum there, so log_likelihood_ means nothing, and AIC and BIC are set to "
                f"infinity. Lower n_components from {len(members)}, raise n_init, or treat columns "
                "with few values as labels.",
                EstimationWarning,
            )

    def _member_weights(self) -> Floats:
        return self.weights_

    def _align(self, reference: Self) -> None:
        """Number the clusters, and the hidden states in each, as `reference` does.

        Clusters are matched by how much they agree on rows drawn from this fit. Those that cannot
        be drawn from keep the order in which they started.
        """
        if len(reference.weights_) != len(self.weights_) or not self._can("sample"):
            return
        rows = self._sample_rows(_ROWS_TO_MATCH_CLUSTERS, np.random.default_rng(0))
        agreement = reference.predict_proba(self._encoder.decode(rows)).T @ self._shares(rows).T
        order = linear_sum_assignment(agreement, maximize=True)[1]
        self.weights_ = self.weights_[order]
        self._densities = [self._densities[k] for k in order]
        if self._membership is not None:
            self._membership = self._membership.reordered(order)
        super()._align(reference)

    def _describe(self) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
        figures = {"estimator": type(self.estimator).__name__, "clusters": len(self.weights_)}
        index = pd.RangeIndex(len(self.weights_), name="cluster")
        tables = {"clusters": pd.DataFrame({"weight": self.weights_}, index)}
        if self._membership is not None and len(index) > 1:
            tables["membership (log-odds against cluster 0)"] = self.membership_coef_
        for k, member in enumerate(self._densities):
            tables |= {f"cluster {k}: {name}": t for name, t in member._describe()[1].items()}
        return figures, tables


def _warn_if_empty(shares: Floats) -> None:
    empty = np.setdiff1d(np.arange(len(shares)), shares.round(6).argmax(axis=0))
    if len(empty):
        warn(
            f"No training row is most probable in cluster {', '.join(map(str, empty))}: it is "
            f"empty, or a copy of another. Lower n_components from {len(shares)}.",
            EstimationWarning,
        )
