"""The shape of a double chain."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from sklearn_seq._sequences import ContextWindow
from sklearn_seq._utils.limits import check_memory

_BYTES_PER_TRANSITION = 512  # Its event, its parameter in each start, and its smoothed model.


@dataclass(frozen=True)
class DoubleChainShape:
    """The windows of the two chains, and which covariates of the data the hidden one reads.

    The hidden chain starts after the first `visible.n_given` symbols. Its own first
    `hidden.n_given` states come from initial distributions. If `is_identity`, the first state never
    changes. Of several channels, `visible` is the window of the first.
    """

    visible: ContextWindow
    hidden: ContextWindow
    hidden_covariates: tuple[int, ...]
    is_identity: bool

    @property
    def n_states(self) -> int:
        return self.hidden.n_symbols

    @property
    def n_histories(self) -> int:
        return 1 if self.is_identity else self.n_states ** max(self.hidden.order, 1)

    def channel_windows(self, sizes: Sequence[int]) -> list[ContextWindow]:
        """The windows of channels with so many labels. Only the first has absorbing ones."""
        others = [replace(self.visible, n_symbols=size, absorbing=()) for size in sizes[1:]]
        return [self.visible, *others]

    def check_size(self, n_tables: int = 1) -> None:
        """Refuse a hidden chain whose transition tables would not fit in memory."""
        count = n_tables * self.n_histories * self.n_states
        shown = f"{count:,}" if count < 10**18 else "more than 10^18"
        check_memory(
            count * _BYTES_PER_TRANSITION,
            f"A hidden chain of order {self.hidden.order} on {self.n_states:,} states needs "
            f"{shown} transition probabilities, which",
            "Lower hidden_order or n_components, or use fewer hidden_covariates.",
        )
