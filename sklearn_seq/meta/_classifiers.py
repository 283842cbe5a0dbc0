"""Classifiers that fit a density to each class."""

from typing import Any

from sklearn_seq.apfa import APFADensity
from sklearn_seq.meta._bayes import BayesClassifier


class APFAClassifier(BayesClassifier):
    """Bayes' rule over one automaton per class, on a shared alphabet.

    One automaton with the class as its first column would not do: the test for merging has little
    power at the first stage, so the classes would merge there.

    Parameters
    ----------
    criterion, alpha, beagle_m, beagle_b, horizon, same_symbol, smoothing
        As for :class:`APFADensity`.
    categories, handle_unknown, missing, verbose
        As for :class:`APFADensity`.
    class_prior : array-like or dict, optional
        The probability of each class. By default, its weighted share of the training rows.
    n_jobs : int, optional
        How many classes to fit at once.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
    class_count_, class_prior_ : ndarray of shape (n_classes,)
    estimators_ : list of APFADensity
        In the order of `classes_`.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only if `X` has column names that are all strings.

    Examples
    --------
    >>> from sklearn_seq import APFAClassifier
    >>> X, y = ["aa", "bb", "ab", "ba"] * 10, ["stays", "stays", "moves", "moves"] * 10
    >>> APFAClassifier().fit(X, y).predict(["bb", "ab"]).tolist()
    ['stays', 'moves']
    """

    def __init__(
        self,
        criterion: str | None = "aic",
        alpha: float | None = None,
        beagle_m: float = 1.0,
        beagle_b: float = 0.0,
        horizon: int | None = None,
        same_symbol: bool = False,
        smoothing: float | str = "auto",
        *,
        categories: Any = "auto",
        handle_unknown: str = "smooth",
        missing: str = "marginalize",
        verbose: bool = False,
        class_prior: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.criterion = criterion
        self.alpha = alpha
        self.beagle_m = beagle_m
        self.beagle_b = beagle_b
        self.horizon = horizon
        self.same_symbol = same_symbol
        self.smoothing = smoothing
        self.categories = categories
        self.handle_unknown = handle_unknown
        self.missing = missing
        self.verbose = verbose
        self.class_prior = class_prior
        self.n_jobs = n_jobs

    def _new_density(self) -> APFADensity:
        arguments = self.get_params()
        del arguments["class_prior"], arguments["n_jobs"]
        return APFADensity(**arguments)
