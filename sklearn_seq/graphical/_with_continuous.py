"""What estimators offer for their continuous columns."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from sklearn_seq.graphical._base import GraphicalModel
from sklearn_seq.graphical._data import as_index


class WithContinuous(GraphicalModel):
    """A model that has, or may have, continuous columns."""

    @property
    def precision_(self) -> pd.DataFrame:
        """The inverse of `covariance_`. It is zero for each pair that is not an edge."""
        index = self._continuous_index()
        return pd.DataFrame(self._fitted.precision(), index, index)

    @property
    def covariance_(self) -> pd.DataFrame:
        """The covariance of the continuous variables, given any discrete ones."""
        index, scale = self._continuous_index(), np.outer(self._fitted.scale, self._fitted.scale)
        inverse = np.linalg.inv(self._fitted.precision() * scale)
        return pd.DataFrame((inverse + inverse.T) / 2 * scale, index, index)

    @property
    def partial_correlations_(self) -> pd.DataFrame:
        """The correlation of each two continuous variables given all other variables."""
        precision = self.precision_
        root = np.sqrt(np.diag(precision))
        return (0.0 - precision / np.outer(root, root)).mask(np.eye(len(root), dtype=bool), 1.0)

    def _continuous_index(self) -> pd.Index:
        check_is_fitted(self)
        return as_index(self._encoder.names[len(self._encoder.sizes) :])

    def _describe(self) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
        figures, tables = super()._describe()
        tables["covariance"] = self.covariance_
        tables["partial correlations"] = self.partial_correlations_
        return figures, tables
