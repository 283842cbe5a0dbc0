"""Models with hidden states."""

# The modules, from the bottom up:
# - `_joint_lattice` lays out the rows, and `_trellis` lays a hidden chain over them. The passes are
#   in `_forward_backward`, `_log_space` and `_completion`, and for fits also in `_prefix_tree`.
# - `_likelihood` turns θ into probabilities of events, through `_emissions` and `_hidden_chain`.
#   Their expected counts come back from `_rows`, or block by block from `_partitioned`.
# - `_fitting` runs the `_search`, makes a model of its result (`_fitted`), and tests whether the
#   data determine it (`_identification`). The modules `_logit_*` do the same for hidden logits.
# - A fit is a smoothed `_model`, which `_prediction` applies to rows, and unsmoothed `_parameters`,
#   which `_tables` labels. `_given` makes both from matrices, and `_starts` turns them back into θ.

from sklearn_seq.hidden._estimator import DoubleChainMarkovModel

__all__ = ["DoubleChainMarkovModel"]
