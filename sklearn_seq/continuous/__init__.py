"""Multi-state models in continuous time, for states that are seen at irregular visits.

`_chain` has the estimator. `_visits` encodes the data, and `_arguments` learns the diagram of a
`_model` from them; `_given` makes one from given rates. `_fitting` maximises the likelihood, which
`_passes` finds with the series of `_exponential`. `_future` makes the visits of forecasts and
samples. `_quantities` follow from the rates, and `_tables` give them labels and errors.
"""

from sklearn_seq.continuous._chain import ContinuousTimeChain

__all__ = ["ContinuousTimeChain"]
