"""From files to tables, and from tables to one sequence a row.

A text table goes through `_text` (bytes to UTF-8), `_dialect` (delimiter and header) and `_cells`
(rows to columns). `_numbers` gives those their types, and `_doubts` finds reasons to warn. That is
all that `read_table` does.

`read_sequences` takes four steps, which share one `Source`:

1. `_formats` loads the columns of a file of any format.
2. `_roles` finds the layout, and which column is the id, the time and the state.
3. `_wide` or `_stacked` lays the cases on steps, as a `Panel`. `_genetics` makes one at once.
4. `_result` turns the panel into frames, and `_description` says what was understood.

Times are put in order by `_time`, with the help of `_dates`, and on steps by `_timeline`.
`_reshaping` uses the same rule for frames that are already in memory.
"""

from sklearn_seq.io._reading._read_sequences import read_sequences
from sklearn_seq.io._reading._read_table import read_table
from sklearn_seq.io._reading._reshaping import from_table, sequences_from_long, split_sequence

__all__ = ["from_table", "read_sequences", "read_table", "sequences_from_long", "split_sequence"]
