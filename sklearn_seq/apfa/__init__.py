"""Acyclic probabilistic finite automata (APFA).

`_density` has the estimator, and the other modules have four jobs.

- `_search` selects a `_graph` from complete rows. `_merging` and `_merge_scores` are its kernels,
  which hold the futures of the nodes as the trees of `_trie`.
- `_estimation` runs a search and smooths its graph with `_backoff`. `_completion` does so for rows
  with gaps, by the EM of `_counting`, and `_empty_columns` fills the columns that no row has.
- `_model` scores and samples, by the kernels of `_steps`, and of `_lattice` where there are gaps.
- `_automaton` is the graph as users see it, and `_surgery` merges its nodes at their request.
"""

from sklearn_seq.apfa import _automaton, _divergence
from sklearn_seq.apfa._automaton import Automaton, MergeTest
from sklearn_seq.apfa._density import APFADensity

# For `metrics` and `plotting`.
_find_automaton = _automaton.find_automaton
_common_support_divergence = _divergence.common_support_divergence

__all__ = ["APFADensity", "Automaton", "MergeTest"]
