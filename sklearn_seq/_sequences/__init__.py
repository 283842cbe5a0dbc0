"""From users' sequences to what a model of the next symbol reads, and back.

- `misreading` warns of likely mistakes in the form of the data, which `_data.sequences` recognises.
- `encoding` turns labels and `covariates` into `rows` of codes. The `channel_` modules do that for
  several states a step, and `panel` for a table of fixed width.
- `absorbing`, `clocks` and `design` hold what is known of how the data were collected.
- `future` makes rows that are yet to be drawn, and `extension` hands continued ones back.
- `events` pair each symbol with its context. A `lattice` has an event for each way to fill the
  gaps. `passes` sum over it, and `paths` pick one way through it.
- `density` is the base class that does all this for an estimator, and `chain_density` adds what
  models with an order share. Nothing here knows a model.
"""

from sklearn_seq._sequences.absorbing import warn_of_exits
from sklearn_seq._sequences.chain_density import MAX_ORDER, ChainDensity
from sklearn_seq._sequences.channel_encoding import ChannelEncoder
from sklearn_seq._sequences.channel_rows import ChannelRows, channels_of
from sklearn_seq._sequences.clocks import check_clocks, warn_of_held_clock
from sklearn_seq._sequences.covariates import Covariate, with_each_latent_label
from sklearn_seq._sequences.density import SequenceDensity
from sklearn_seq._sequences.design import suggest_design
from sklearn_seq._sequences.encoding import SequenceEncoder
from sklearn_seq._sequences.events import (
    ABSORBED,
    FIRST_LAG,
    FORGOTTEN,
    POSITION,
    REGIME,
    START,
    SYMBOL,
    ContextWindow,
    number_contexts,
    with_every_symbol,
    with_regime,
)
from sklearn_seq._sequences.extension import extend_rows, extend_table, with_columns
from sklearn_seq._sequences.future import encode_values
from sklearn_seq._sequences.lattice import (
    Lattice,
    build_lattice,
    counted_transitions,
    events_at,
    gaps_in_window,
    is_exact,
    lattices,
    observed_events,
)
from sklearn_seq._sequences.neighbours import has_no_neighbours, warn_of_no_neighbours
from sklearn_seq._sequences.panel import (
    PanelRows,
    absorbing_in_table,
    warn_of_final_labels_in_table,
)
from sklearn_seq._sequences.passes import ForwardPass
from sklearn_seq._sequences.paths import draw_symbols, viterbi_symbols
from sklearn_seq._sequences.rows import SequenceRows, end_other_channels

__all__ = [
    "ABSORBED",
    "FIRST_LAG",
    "FORGOTTEN",
    "MAX_ORDER",
    "POSITION",
    "REGIME",
    "START",
    "SYMBOL",
    "ChainDensity",
    "ChannelEncoder",
    "ChannelRows",
    "ContextWindow",
    "Covariate",
    "ForwardPass",
    "Lattice",
    "PanelRows",
    "SequenceDensity",
    "SequenceEncoder",
    "SequenceRows",
    "absorbing_in_table",
    "build_lattice",
    "channels_of",
    "check_clocks",
    "counted_transitions",
    "draw_symbols",
    "encode_values",
    "end_other_channels",
    "events_at",
    "extend_rows",
    "extend_table",
    "gaps_in_window",
    "has_no_neighbours",
    "is_exact",
    "lattices",
    "number_contexts",
    "observed_events",
    "suggest_design",
    "viterbi_symbols",
    "warn_of_exits",
    "warn_of_final_labels_in_table",
    "warn_of_held_clock",
    "warn_of_no_neighbours",
    "with_columns",
    "with_each_latent_label",
    "with_every_symbol",
    "with_regime",
]
