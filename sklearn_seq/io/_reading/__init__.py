"""From files to tables, and from tables to one sequence a row."""

from sklearn_seq.io._reading._counts import from_table
from sklearn_seq.io._reading._long import sequences_from_long, split_sequence
from sklearn_seq.io._reading._read_sequences import read_sequences
from sklearn_seq.io._reading._read_table import read_table

__all__ = ["from_table", "read_sequences", "read_table", "sequences_from_long", "split_sequence"]
