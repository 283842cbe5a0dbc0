"""The columns that a model uses, encoded, and the training cases that it keeps."""

from sklearn_seq.graphical._data.cases import Cases
from sklearn_seq.graphical._data.encoding import MixedEncoder, MixedRows, as_index, split_by_kind

__all__ = ["Cases", "MixedEncoder", "MixedRows", "as_index", "split_by_kind"]
