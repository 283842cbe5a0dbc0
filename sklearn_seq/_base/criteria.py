"""AIC and BIC of models whose parameters are counted in one of two ways."""

from abc import ABCMeta, abstractmethod
from typing import Any

from sklearn_seq._utils.checks import check_choice
from sklearn_seq._utils.types import Floats
from sklearn_seq._utils.warn import warn
from sklearn_seq.exceptions import SklearnSeqWarning, SparseDataWarning

# The share of the symbols in cells seen once estimates the chance that the next one falls in a cell
# that is not counted (Good, 1953). On noise, AIC starts to prefer needless lags at about 0.3.
_MOST_SEEN_ONCE = 0.1
# Where states last, few symbols are in such cells, yet they can be most of what a longer context
# fits. BIC starts to prefer needless lags at this many of them per parameter, unless they are few.
_MOST_PER_PARAMETER, _FEW = 0.75, 20


class Criterion:
    """An attribute that warns its reader with the owner's `_criteria_caveat()`, if there is one."""

    def __init__(self, category: type[SklearnSeqWarning] = SparseDataWarning) -> None:
        self._category = category

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __set__(self, estimator: Any, value: float) -> None:
        vars(estimator)[self._name] = value

    def __get__(self, estimator: Any, owner: type | None = None) -> Any:
        if estimator is None:
            return self
        if self._name not in vars(estimator):
            raise AttributeError(f"{type(estimator).__name__} has no {self._name} before fit.")
        caveat = estimator._criteria_caveat()
        if caveat:
            warn(caveat, self._category)
        return vars(estimator)[self._name]


class ParameterCountMixin(metaclass=ABCMeta):
    """The argument `parameter_count`, and the warning where its default misleads."""

    parameter_count: str = "nonzero"
    n_parameters_: Any
    aic_: Any = Criterion()
    bic_: Any = Criterion()

    @abstractmethod
    def _full_count(self) -> int:
        """The free parameters of the fitted structure, whatever the data."""

    @abstractmethod
    def _cell_counts(self) -> Floats:
        """The expected number of symbols behind each fitted probability of a label."""

    def _check_parameter_count(self) -> None:
        check_choice("parameter_count", self.parameter_count, ["nonzero", "full"])

    def _count_parameters(self, n_nonzero: int) -> int:
        if self.parameter_count == "nonzero":
            return n_nonzero
        count = self._full_count()
        if count > 1e300:
            raise ValueError(
                "parameter_count='full' gives over 10^300 parameters. Lower the order."
            )
        return count

    def _criteria_caveat(self) -> str:
        counts = self._cell_counts()
        seen_once = counts[counts < 1.5].sum()
        total = counts.sum()
        harmless = max(_MOST_PER_PARAMETER * self.n_parameters_, _FEW)
        harmless = min(harmless, _MOST_SEEN_ONCE * max(total, 1))
        if seen_once <= harmless or self.n_parameters_ >= self._full_count():
            return ""
        return (
            f"The data are too sparse for this AIC and BIC: {seen_once:,.0f} of {total:,.0f} "
            "symbols are the only one of their label in their context. Probabilities of 0 are not "
            "counted as parameters, so larger models look better than they are. Compare models "
            "with parameter_count='full', or by cross-validation."
        )
