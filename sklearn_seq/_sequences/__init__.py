"""From users' sequences to what a model of the next symbol reads, and back.

`input` recognises the form of the data, and `misreading` warns of likely mistakes in it. `encoding`
turns labels into `rows` of codes and describes the `covariates`; `future` makes rows that are yet
to be drawn. `events` pair each symbol with its context, a `lattice` has an event for each way to
fill the gaps, `passes` sum over it and `paths` pick one way through it. `extension` hands filled
and continued rows back. Nothing here knows a model.
"""

from sklearn_seq._sequences.covariates import Covariate, with_each_latent_label
from sklearn_seq._sequences.encoding import SequenceEncoder, label_index
from sklearn_seq._sequences.events import (
    ABSORBED,
    FIRST_LAG,
    FORGOTTEN,
    POSITION,
    REGIME,
    START,
    SYMBOL,
    ContextWindow,
    check_size,
    find_sorted,
    rank_rows,
    with_every_symbol,
    with_regime,
)
from sklearn_seq._sequences.extension import extend_rows, extend_table, with_columns
from sklearn_seq._sequences.future import aligned_with, blank_rows, continued_rows, encode_values
from sklearn_seq._sequences.input import (
    Sequences,
    as_sequences,
    find_channels,
    positions_of,
    starts_of,
)
from sklearn_seq._sequences.lattice import (
    Lattice,
    build_lattice,
    events_at,
    is_exact,
    lattices,
    observed_events,
)
from sklearn_seq._sequences.misreading import (
    warn_of_unknown_states,
    warn_of_unused_channels,
)
from sklearn_seq._sequences.passes import ForwardPass
from sklearn_seq._sequences.paths import draw_symbols, viterbi_symbols
from sklearn_seq._sequences.rows import SequenceRows, lengths_up_to_last

__all__ = [
    "ABSORBED",
    "FIRST_LAG",
    "FORGOTTEN",
    "POSITION",
    "REGIME",
    "START",
    "SYMBOL",
    "ContextWindow",
    "Covariate",
    "ForwardPass",
    "Lattice",
    "SequenceEncoder",
    "SequenceRows",
    "Sequences",
    "aligned_with",
    "as_sequences",
    "blank_rows",
    "build_lattice",
    "check_size",
    "continued_rows",
    "draw_symbols",
    "encode_values",
    "events_at",
    "extend_rows",
    "extend_table",
    "find_channels",
    "find_sorted",
    "is_exact",
    "label_index",
    "lattices",
    "lengths_up_to_last",
    "observed_events",
    "positions_of",
    "rank_rows",
    "starts_of",
    "viterbi_symbols",
    "warn_of_unknown_states",
    "warn_of_unused_channels",
    "with_columns",
    "with_each_latent_label",
    "with_every_symbol",
    "with_regime",
]
