"""How a density takes part in a fit over partitions of its rows."""

from abc import abstractmethod
from typing import Any, Self

from sklearn_seq._data.frames import collected, is_dask
from sklearn_seq._optimize import Objective
from sklearn_seq._partitions import PartitionedRows, encode_collection
from sklearn_seq._utils.types import Floats


class Partitioned:
    """For densities that can take their sums block by block. By default one cannot.

    If it names no obstacle, `fit` cuts large data into blocks and sets `_partitions`. The rows that
    `_fit_weighted` then gets are only their sample, which serves for starts and for checks of the
    study's design. Every estimate and figure must come from `_partitions`.
    """

    _partitions: PartitionedRows | None = None

    def _obstacle_to_partitions(self) -> str:
        """What keeps a fit with these arguments from going block by block; empty if nothing."""
        return type(self).__name__

    def _gains_from_blocks(self, rows: Any) -> bool:
        """Whether rows that are in memory already are worth cutting into blocks."""
        return True

    def _columns_of_numbers(self) -> list[Any]:
        """The names of the columns of a wide frame in which numbers are not taken as labels."""
        return []

    def _learn_totals(self, data: PartitionedRows) -> None:
        """Correct the encoder's totals. On Dask, `_learn_encoding` has seen only an excerpt."""

    def _rows_in_blocks(self, rows: Any, weights: Floats) -> PartitionedRows:
        """All the rows of this fit, given those that `_fit_weighted` was passed."""
        return self._partitions or PartitionedRows.in_one_block(rows, weights)

    def _partitioned_mixture(
        self, data: PartitionedRows, members: list[Self], sizes: Floats
    ) -> "PartitionedMixture":
        """The likelihood of a mixture, with `members` of these `sizes` as its start.

        Only a density that can "mix in blocks" has one.
        """
        raise NotImplementedError


class PartitionedMixture(Objective):
    """The likelihood of a mixture over blocks of rows. θ begins with the sizes of the clusters."""

    start: Floats

    @abstractmethod
    def cluster(self, theta: Floats, k: int) -> PartitionedRows:
        """The rows, weighted by their shares in cluster k. The sample keeps its weights."""

    @abstractmethod
    def beginnings(self) -> Any:
        """The distinct first steps of all rows, which `Cluster._count_all_parameters` needs."""


def encode_if_dask(density: Any, X: Any, sample_weight: Any) -> tuple[Any, PartitionedRows | None]:
    """Learn the encoding from a large Dask collection, and return it with its encoded blocks.

    Any other `X` is returned in memory, with None.
    """
    if not is_dask(X):
        return X, None
    obstacle = density._obstacle_to_partitions() or ("" if X.ndim == 2 else f"{X.ndim}-D data")
    if obstacle:
        return collected(X, f"With {obstacle}, a fit cannot go partition by partition"), None
    data = encode_collection(density, X, sample_weight)
    if data is None:  # The collection is small.
        return X.compute(), None
    density._learn_totals(data)
    return X, data
