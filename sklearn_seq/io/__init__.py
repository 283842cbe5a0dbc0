"""Reading tables, changing their layout, and saving models."""

from sklearn_seq.io._reading import (
    from_table,
    read_sequences,
    read_table,
    sequences_from_long,
    split_sequence,
)
from sklearn_seq.io._saving import load, save

__all__ = [
    "from_table",
    "load",
    "read_sequences",
    "read_table",
    "save",
    "sequences_from_long",
    "split_sequence",
]
