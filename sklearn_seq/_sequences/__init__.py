"""Users' sequences as codes, events and a lattice, and the passes over that lattice."""

from sklearn_seq._sequences.covariates import blank_rows, continued_rows, encode_values
from sklearn_seq._sequences.encoding import Covariate, SequenceEncoder, label_index
from sklearn_seq._sequences.events import (
    FIRST_LAG,
    FORGOTTEN,
    POSITION,
    REGIME,
    START,
    SYMBOL,
    Window,
    check_size,
    find_sorted,
    rank_rows,
    with_every_symbol,
    with_regime,
)
from sklearn_seq._sequences.input import Sequences, find_channels, read_sequences, starts_of
from sklearn_seq._sequences.lattice import (
    Lattice,
    build_lattice,
    events_at,
    lattices,
    observed_events,
)
from sklearn_seq._sequences.misreading import warn_of_missing_fixed, warn_of_unused_channels
from sklearn_seq._sequences.passes import Forward
from sklearn_seq._sequences.rows import SequenceRows

__all__ = [
    "FIRST_LAG",
    "FORGOTTEN",
    "POSITION",
    "REGIME",
    "START",
    "SYMBOL",
    "Covariate",
    "Forward",
    "Lattice",
    "SequenceEncoder",
    "SequenceRows",
    "Sequences",
    "Window",
    "blank_rows",
    "build_lattice",
    "check_size",
    "continued_rows",
    "encode_values",
    "events_at",
    "find_channels",
    "find_sorted",
    "label_index",
    "lattices",
    "observed_events",
    "rank_rows",
    "read_sequences",
    "starts_of",
    "warn_of_missing_fixed",
    "warn_of_unused_channels",
    "with_every_symbol",
    "with_regime",
]
