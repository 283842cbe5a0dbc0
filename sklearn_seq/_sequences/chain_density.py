"""The base class of the sequence densities that have an order."""

from sklearn_seq._base.late_entry import Conditioning
from sklearn_seq._sequences.density import SequenceDensity
from sklearn_seq._utils.checks import check_number
from sklearn_seq._utils.warn import warn
from sklearn_seq.exceptions import EstimationWarning, InputWarning

# An order beyond this is taken for a mistake, before anything is built for each of its lags.
MAX_ORDER = 10_000


class ChainDensity(SequenceDensity):
    """A density of each symbol given earlier ones, whose likelihood takes the first as given.

    A subclass must leave the first `_n_given` symbols of a row, counted from its entry, out of its
    estimates and its `log_likelihood_`. That is what makes its fit right under late entry.
    """

    order: int | None
    max_order: int | None

    def _check_max_order(self, order: int) -> None:
        check_number("max_order", self.max_order, order, integer=True, also=[None])

    def _warn_if_too_short(self, n_symbols: float, n_given: int) -> None:
        """Warn if no symbol counts, or the data look like a misread single sequence."""
        if not n_symbols:
            warn(
                f"No sequence has a symbol after its first {n_given}, so none "
                "counts in log_likelihood_. Lower the order. Each row of X is one sequence: if a "
                "single one runs down a column, pass [column].",
                EstimationWarning,
            )
        elif self._encoder.lengths[-1] == 1:
            warn(
                "Every sequence has length 1, because each row of X is one sequence. If a single "
                "one runs down a column, pass [column].",
                InputWarning,
            )

    def _n_given(self, order: int) -> int:
        """How many first symbols of each sequence the likelihood takes as given.

        Under late entry the first symbol is no trial of survival. Unless a model has hidden states,
        taking it as given is all that the fit needs.
        """
        least = int(self.late_entry and self._given_entry() == "fit")
        if self.max_order is not None and self.max_order < least:
            raise ValueError(
                "late_entry=True takes the first symbol as given, so max_order must be at least 1."
            )
        return max(order, least) if self.max_order is None else int(self.max_order)

    def _given_entry(self) -> Conditioning:
        return "fit" if self.late_entry or self._has_own_start() else "nothing"

    def _has_own_start(self) -> bool:
        return self._n_given(1 if self.order is None else self.order) > 0
