"""Reading tables, changing their layout, and saving models."""

from sklearn_seq.io._counts import from_table
from sklearn_seq.io._read_table import read_table
from sklearn_seq.io._saving import load, save
from sklearn_seq.io._sequences import sequences_from_long, split_sequence

__all__ = ["from_table", "load", "read_table", "save", "sequences_from_long", "split_sequence"]
