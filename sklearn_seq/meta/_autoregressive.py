"""The chain rule over any classifier."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingClassifier

from sklearn_seq._base.completion import draw_codes
from sklearn_seq._base.density import TableDensity
from sklearn_seq._base.protocol import Ability
from sklearn_seq._data.encoding import group_equal_rows
from sklearn_seq._data.table import TableRows
from sklearn_seq._data.weights import are_counts
from sklearn_seq._utils.checks import as_generator, check_choice, check_n_jobs
from sklearn_seq._utils.limits import check_memory
from sklearn_seq._utils.parallel import run_tasks
from sklearn_seq._utils.smoothing import FLOOR
from sklearn_seq._utils.types import Floats, Ints, Seed
from sklearn_seq.meta._foreign import fit_weighted, takes_weights, with_seeds

# The default classifier holds out this share of the cases. It adds trees in batches, until the best
# number for those cases lies well behind it.
_HELD_OUT = 0.1
_TREES_AT_A_TIME, _MOST_TREES = 30, 300


class AutoregressiveDensity(TableDensity):
    """A density of categorical rows, with a classifier for each column given the earlier ones.

    P(row) = P(x₁) · P(x₂ | x₁) · P(x₃ | x₁, x₂) ⋯. It scores and samples. It cannot sum out
    cells, and so has no `impute`.

    Parameters
    ----------
    classifier : classifier, optional
        Any with `predict_proba`. A clone for each column sees the earlier ones as indicators of
        their labels. The default is gradient boosting, whose number of trees is chosen for each
        column on a tenth of the cases.
    n_jobs : int, optional
        How many columns to fit at once. It does not change the result.
    categories : "auto", "shared", list or dict, default="auto"
        The declared labels: one list for all columns, a list per column, or a dict of lists by
        column name. "auto" learns them for each column, and "shared" learns one alphabet for all.
    handle_unknown : {"smooth", "error"}, default="smooth"
        Whether a label that is not in the alphabet gets a small probability or raises.
    missing : {"error", "category"}, default="error"
        Whether NaN, None and `pd.NA` raise, or are one more label.
    random_state : int, RandomState, Generator or None, default=0
        Seeds the held-out cases, and the classifiers if they have no seed of their own.
    weight_type : {"count", "survey"}, optional
        Whether `sample_weight` counts equal cases, or weighs one case in each row. By default,
        whole numbers are counts. A classifier that takes no weights gets repeated rows.

    Attributes
    ----------
    classifiers_ : list
        The fitted classifier of each column, whose classes are positions in `categories_`. It is
        None where the column, or all before it, do not vary.
    categories_ : list of ndarray
        The labels of each column.
    log_likelihood_ : float
        Of the training rows.
    n_parameters_, aic_, bic_ : float
        NaN, since a classifier has no count of parameters. Compare by held-out scores.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of str
        Only if `X` has column names that are all strings.

    See Also
    --------
    LogitChain : In its table form, the chain rule over logits, which also sums out cells.

    Examples
    --------
    >>> from sklearn.linear_model import LogisticRegression
    >>> from sklearn_seq import AutoregressiveDensity
    >>> model = AutoregressiveDensity(LogisticRegression()).fit(["ax", "by"] * 50)
    >>> model.score_samples(["ax", "ay"]).round(1).tolist()
    [-0.8, -3.0]
    """

    _saves = {"conditionals": "_conditionals"}

    smoothing = "auto"  # The encoder then sets some probability aside for unknown labels.

    def __init__(
        self,
        classifier: Any = None,
        n_jobs: int | None = None,
        *,
        categories: Any = "auto",
        handle_unknown: str = "smooth",
        missing: str = "error",
        random_state: Seed = 0,
        weight_type: str | None = None,
    ) -> None:
        self.classifier = classifier
        self.n_jobs = n_jobs
        self.categories = categories
        self.handle_unknown = handle_unknown
        self.missing = missing
        self.random_state = random_state
        self.weight_type = weight_type

    def _check_arguments(self) -> None:
        check_n_jobs(self.n_jobs)
        check_choice("handle_unknown", self.handle_unknown, ["smooth", "error"])
        check_choice("missing", self.missing, ["error", "category"])
        is_classifier = hasattr(self.classifier, "predict_proba")
        if self.classifier is not None and (not is_classifier or isinstance(self.classifier, type)):
            raise TypeError(
                "classifier must have predict_proba, as LogisticRegression() does; "
                f"got {self.classifier!r}."
            )

    def _can(self, ability: Ability) -> bool:
        if ability == "weigh":
            return self.classifier is None or takes_weights(self.classifier)
        return ability != "impute" and super()._can(ability)

    def _fit_rows(self, rows: TableRows, weights: Floats) -> None:
        sizes = self._encoder.sizes
        rng = as_generator(self.random_state)
        n_bytes = 8 * len(rows) * int(sizes.sum())
        check_memory(n_bytes, "The indicators of the labels", "Pool rare labels.")
        cases = weights if are_counts(weights, self.weight_type) else np.ones(len(rows))
        n_trees = self._given_smoothing or [None] * len(sizes)
        fit = partial(_fit_column, self.classifier, weights, cases)
        tasks = (
            partial(fit, rows.codes[:, : j + 1], sizes[j], n_trees[j], seed)
            for j, seed in enumerate(rng.integers(2**31, size=len(sizes)).tolist())
        )
        self._conditionals = run_tasks(tasks, self.n_jobs)
        self.classifiers_ = [conditional.classifier for conditional in self._conditionals]
        self._set_likelihood(float(weights @ self._log_proba(rows)), math.nan, weights.sum())

    def _chosen_smoothing(self) -> list[int | None] | None:
        """The numbers of trees, which the copies of a case in a resample would make too high."""
        if self.classifier is not None:
            return None
        return [None if model is None else model.max_iter for model in self.classifiers_]

    def _log_proba(self, rows: TableRows) -> Floats:
        """An unknown label has its factor from the base class, and sets no indicator."""
        total = np.zeros(len(rows))
        for conditional, codes in zip(self._conditionals, rows.codes.T, strict=True):
            proba = conditional.proba(rows.codes)[np.arange(len(rows)), np.maximum(codes, 0)]
            total += np.where(codes >= 0, np.log(proba), 0.0)
        return total

    def _sample_rows(self, n_samples: int, rng: np.random.Generator) -> TableRows:
        codes = np.zeros((n_samples, len(self._conditionals)), dtype=np.int32)
        for j, conditional in enumerate(self._conditionals):
            codes[:, j] = draw_codes(conditional.proba(codes), rng)
        return TableRows(codes)

    def _describe(self) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
        name = "gradient boosting" if self.classifier is None else type(self.classifier).__name__
        index = pd.Index(list(self._encoder.names), name="column", tupleize_cols=False)
        columns = pd.DataFrame({"labels": self._encoder.sizes}, index)
        n_trees = self._chosen_smoothing()
        if n_trees is not None:
            columns["trees"] = [n or 0 for n in n_trees]
        return {"classifier": name, "columns": len(columns)}, {"columns": columns}


class _Conditional(NamedTuple):
    """One column's distribution, given an indicator for each (column, code) of `features`.

    `counts` has the training weight of each label. The classifier shares out that of its classes.
    """

    classifier: Any
    features: Ints
    counts: Floats

    def proba(self, codes: Ints) -> Floats:
        """The (n_rows, n_labels) probabilities. One case more, spread evenly, keeps out 0."""
        expected = np.tile(self.counts, (len(codes), 1))
        if self.classifier is not None:
            classes = self.classifier.classes_
            shares = self.classifier.predict_proba(_indicators(codes, self.features))
            expected[:, classes] = shares * self.counts[classes].sum()
        expected += 1 / len(self.counts)
        return expected / expected.sum(axis=1, keepdims=True)


def _indicators(codes: Ints, features: Ints) -> Floats:
    return (codes[:, features[:, 0]] == features[:, 1]).astype(np.float64)


def _fit_column(
    classifier: Any,
    weights: Floats,
    cases: Floats,
    codes: Ints,
    n_labels: int,
    n_trees: int | None,
    seed: int,
) -> _Conditional:
    """Fit the last column of `codes`, each of whose rows stands for so many `cases`.

    A label of just one case is kept from the classifier, since stratified splits would refuse it.
    """
    rng = np.random.default_rng(seed)
    counts = np.bincount(codes[:, -1], weights, n_labels)
    is_repeated = (np.bincount(codes[:, -1], np.ceil(cases)) > 1)[codes[:, -1]]
    codes, weights, cases = codes[is_repeated], weights[is_repeated], cases[is_repeated]
    *earlier, classes = (np.unique(column) for column in codes.T)
    # One indicator tells two labels apart, and a constant needs none.
    pairs = [(j, code) for j, seen in enumerate(earlier) for code in seen[int(len(seen) <= 2) :]]
    features = np.array(pairs, dtype=np.int64)
    if not pairs or len(classes) < 2:
        return _Conditional(None, features, counts)
    if classifier is None:  # Boosting takes weights, so equal rows are pooled.
        first, group = group_equal_rows(TableRows(codes))
        codes, weights, cases = codes[first], np.bincount(group, weights), np.bincount(group, cases)
    X, y = _indicators(codes, features), codes[:, -1]
    if classifier is None:
        classifier = _boosting(n_trees or _choose_n_trees(X, y, weights, cases, rng))
    return _Conditional(fit_weighted(with_seeds(classifier, rng), weights, X, y), features, counts)


def _boosting(n_trees: int) -> Any:
    """A row stands for all equal ones, so small leaves are held back by the penalty alone.

    The settings were chosen on the validation rows of five columns of the plants benchmark.
    """
    return HistGradientBoostingClassifier(
        learning_rate=0.2,
        max_iter=n_trees,
        max_leaf_nodes=10,
        min_samples_leaf=1,
        l2_regularization=10.0,
        max_features=0.5,
        early_stopping=False,
    )


def _choose_n_trees(
    X: Floats, y: Ints, weights: Floats, cases: Floats, rng: np.random.Generator
) -> int:
    """The number of trees that best predicts held-out cases.

    scikit-learn's own early stopping holds out whole rows, however many cases they stand for.
    """
    # numpy draws from fewer than 10⁹ cases. Only the share of each row that is held out matters.
    whole = np.minimum(np.ceil(cases), 10**9 // len(cases) - 1).astype(np.int64)
    held = rng.multivariate_hypergeometric(whole, math.ceil(_HELD_OUT * whole.sum())) / whole
    train = held < 1
    classes = np.unique(y[train])
    test = (held > 0) & np.isin(y, classes)
    if len(classes) < 2 or not test.any():
        return 1
    model = with_seeds(_boosting(1), rng).set_params(warm_start=True)
    truth = np.arange(test.sum()), np.searchsorted(classes, y[test])
    for n_trees in range(_TREES_AT_A_TIME, _MOST_TREES + 1, _TREES_AT_A_TIME):
        model.set_params(max_iter=n_trees).fit(X[train], y[train], (weights * (1 - held))[train])
        scores = np.log([proba[truth] + FLOOR for proba in model.staged_predict_proba(X[test])])
        best = 1 + int(np.argmax(scores @ (weights * held)[test]))
        if best <= n_trees - _TREES_AT_A_TIME // 2:
            break
    return best
