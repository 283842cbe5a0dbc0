"""The classes that a saved file can hold, by their names in the file.

A name on the left never changes. A class may move or be renamed: only its place on the right does.
"""

from functools import cache
from pkgutil import resolve_name

CLASSES = {
    "Pipeline": "sklearn.pipeline:Pipeline",
    "FrozenEstimator": "sklearn.frozen:FrozenEstimator",
    # Estimators
    "APFADensity": "sklearn_seq.apfa:APFADensity",
    "MarkovChain": "sklearn_seq.markov:MarkovChain",
    "MTDEstimator": "sklearn_seq.markov:MTDEstimator",
    "LogitChain": "sklearn_seq.logit:LogitChain",
    "DoubleChainMarkovModel": "sklearn_seq.hidden:DoubleChainMarkovModel",
    "ContinuousTimeChain": "sklearn_seq.continuous:ContinuousTimeChain",
    "LogLinearModel": "sklearn_seq.graphical:LogLinearModel",
    "GaussianGraphicalModel": "sklearn_seq.graphical:GaussianGraphicalModel",
    "MixedGraphicalModel": "sklearn_seq.graphical:MixedGraphicalModel",
    "APFAClassifier": "sklearn_seq.meta:APFAClassifier",
    "BaggingDensity": "sklearn_seq.meta:BaggingDensity",
    "GenerativeClassifier": "sklearn_seq.meta:GenerativeClassifier",
    "MixtureDensity": "sklearn_seq.meta:MixtureDensity",
    "StackingDensity": "sklearn_seq.meta:StackingDensity",
    "ModelImputer": "sklearn_seq.meta:ModelImputer",
    # Encodings
    "alphabet": "sklearn_seq._data.labels:Alphabet",
    "table encoder": "sklearn_seq._data.table:TableEncoder",
    "sequence encoder": "sklearn_seq._sequences.encoding:SequenceEncoder",
    "covariate": "sklearn_seq._sequences.covariates:Covariate",
    "numeric covariate": "sklearn_seq._sequences.covariates:NumericCovariate",
    "mixed encoder": "sklearn_seq.graphical._data.encoding:MixedEncoder",
    "stacked encoder": "sklearn_seq.meta._stacked_rows:StackedEncoder",
    "table rows": "sklearn_seq._data.table:TableRows",
    "panel rows": "sklearn_seq._sequences.panel:PanelRows",
    "mixed rows": "sklearn_seq.graphical._data.encoding:MixedRows",
    "stacked rows": "sklearn_seq.meta._stacked_rows:StackedRows",
    # Covariates on the clusters of a mixture
    "membership": "sklearn_seq.meta._membership:Membership",
    "membership encoder": "sklearn_seq.meta._membership_rows:MembershipEncoder",
    "membership column": "sklearn_seq.meta._membership_rows:MembershipColumn",
    "rows with covariates": "sklearn_seq.meta._membership_rows:RowsWithCovariates",
    # Automata
    "automaton": "sklearn_seq.apfa._automaton:Automaton",
    "automaton graph": "sklearn_seq.apfa._graph:Graph",
    "automaton backoff": "sklearn_seq.apfa._backoff:Backoff",
    "smoothed automaton": "sklearn_seq.apfa._model:SmoothedAutomaton",
    "merge test": "sklearn_seq.apfa._automaton:MergeTest",
    # Transition models
    "context window": "sklearn_seq._sequences.events:ContextWindow",
    "context table": "sklearn_seq._transitions.table:ContextTable",
    "context tree": "sklearn_seq._transitions.context_tree:ContextTree",
    "lag mixture": "sklearn_seq._transitions.lag_mixture:LagMixture",
    "sequence model": "sklearn_seq._transitions.model:SequenceModel",
    "logit model": "sklearn_seq.logit._model:LogitModel",
    "logit terms": "sklearn_seq.logit._terms:Terms",
    "logit sample": "sklearn_seq.logit._training:TrainingRows",
    "sequence rows": "sklearn_seq._sequences.rows:SequenceRows",
    # Hidden models
    "channel encoder": "sklearn_seq._sequences.channel_encoding:ChannelEncoder",
    "channel": "sklearn_seq._sequences.encoding:Channel",
    "double chain": "sklearn_seq.hidden._model:DoubleChain",
    "double chain structure": "sklearn_seq.hidden._shape:DoubleChainShape",
    "double chain parameters": "sklearn_seq.hidden._parameters:DoubleChainParameters",
    "hidden logits": "sklearn_seq.hidden._logits:HiddenLogits",
    "hidden logit cases": "sklearn_seq.hidden._logits:TrainingCases",
    "channel rows": "sklearn_seq._sequences.channel_rows:ChannelRows",
    "covariate design": "sklearn_seq._regression.design:CovariateDesign",
    # Continuous time
    "visit encoder": "sklearn_seq.continuous._visits:VisitEncoder",
    "state diagram": "sklearn_seq.continuous._model:StateDiagram",
    "multi-state model": "sklearn_seq.continuous._model:MultiStateModel",
    "panel likelihood": "sklearn_seq.continuous._fitting:PanelLikelihood",
    # Graphical models
    "interaction structure": "sklearn_seq.graphical._structure:Structure",
    "training cases": "sklearn_seq.graphical._data.cases:Cases",
    "discrete network": "sklearn_seq.graphical._discrete.network:Network",
    "normal block": "sklearn_seq.graphical._continuous.block:Block",
    "joint distribution": "sklearn_seq.graphical._joint.distribution:Distribution",
    "edge test": "sklearn_seq.graphical._selection.edge_tests:EdgeTest",
    "independence test": "sklearn_seq.graphical._ci_test:IndependenceTest",
}


def class_named(name: str) -> type:
    return resolve_name(CLASSES[name])


@cache
def name_of(kind: type) -> str | None:
    """The name of `kind` in files, if it has one. No other family is imported to find it."""
    for name, place in CLASSES.items():
        if place.endswith(f":{kind.__name__}") and class_named(name) is kind:
            return name
    return None


def saved_parts(kind: type) -> dict[str, str]:
    """The private attributes that an estimator saves, by their names in files.

    Each class lists its own in `_saves`, and inherits those of its bases.
    """
    declared = (vars(base).get("_saves", {}) for base in reversed(kind.__mro__))
    return {name: attribute for saves in declared for name, attribute in saves.items()}


def is_private(attribute: str) -> bool:
    """Public attributes keep their names for good, and scikit-learn's own are not ours to name."""
    return attribute.startswith("_") and not attribute.startswith("_sklearn")
