"""The one place that knows older formats. Each step takes a saved object one version on."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sklearn_seq.io._saving.names import is_private


@dataclass
class SavedObject:
    """An object before it is built. The objects inside it are already built, and up to date.

    `arguments` go to the constructor; for a record they are its fields. `state` holds an
    estimator's public attributes and `parts` its private ones, by their names in files. Until
    version 3, `state` held both.
    """

    name: str
    arguments: dict[str, Any]
    state: dict[str, Any]
    parts: dict[str, Any]


# Version 1 put a package before each name. Estimators only lose that, and records have new names.
_VERSION_1_NAMES = {
    "_core.Alphabet": "alphabet",
    "_core.TableEncoder": "table encoder",
    "markov.SequenceEncoder": "sequence encoder",
    "markov.Covariate": "covariate",
    "graphical.MixedEncoder": "mixed encoder",
    "apfa.Automaton": "automaton",
    "apfa.Graph": "automaton graph",
    "apfa.Backoff": "automaton backoff",
    "apfa.SmoothedAutomaton": "smoothed automaton",
    "apfa.MergeTest": "merge test",
    "markov.Window": "context window",
    "markov.ContextTable": "context table",
    "markov.Backoff": "context tree",
    "markov.Mixture": "lag mixture",
    "markov.Process": "sequence model",
    "hidden.DoubleChain": "double chain",
    "hidden.Structure": "double chain structure",
    "hidden.Parameters": "double chain parameters",
    "graphical.Structure": "interaction structure",
    "graphical.Cases": "training cases",
    "graphical.Network": "discrete network",
    "graphical.Block": "normal block",
    "graphical.Distribution": "joint distribution",
    "graphical.EdgeTest": "edge test",
    "graphical.IndependenceTest": "independence test",
}


def _from_version_1(saved: SavedObject) -> None:
    saved.name = _VERSION_1_NAMES.get(saved.name, saved.name.partition(".")[2])
    if saved.name == "automaton":
        saved.arguments["_has_expected_counts"] = False
    if saved.name in ("double chain", "double chain parameters"):
        added = "numbering" if saved.name == "double chain" else "allowed"
        saved.arguments |= {"visible": (saved.arguments["visible"],), added: None}
    if saved.name == "independence test":
        saved.arguments["df_denominator"] = None
    if "log_likelihood_" in saved.state:
        saved.state["_fitted_arguments"] = {}
        if saved.name == "APFADensity":
            saved.state["_chain_smoothing"] = (saved.state["_model"].backoff.chain_mass, 0.0)
        if saved.name == "MarkovChain":
            saved.state["_effective_totals"] = None
        if saved.name == "MTDEstimator":
            saved.state["_observed_share"] = None


def _from_version_2(saved: SavedObject) -> None:
    if saved.name == "MTDEstimator" and "_observed_share" in saved.state:
        share, totals = saved.state.pop("_observed_share"), saved.state["_model"].body.totals[0]
        saved.state["_effective_totals"] = None if share is None else share * totals
    if saved.name == "LogitChain" and saved.state:
        saved.state |= {"_fixed_covariates": (), "_is_thinned": False}
    if saved.name == "context window":
        saved.arguments["n_given"] = saved.arguments.pop("head")
    if saved.name == "logit model":
        saved.arguments["n_given"] = saved.arguments.pop("head")
        # Only a large model has a parameter for the first outcome too.
        if len(saved.arguments["theta"]) != saved.arguments["terms"].n_parameters:
            saved.arguments["terms"] = replace(saved.arguments["terms"], is_large=True)
    if saved.name == "sequence model":
        saved.arguments["first"] = None
    if "class_prior_" in saved.state:
        saved.state["_log_cases_per_entrant"] = 0.0
    if saved.name == "numeric covariate":
        del saved.arguments["mean"]
    if saved.name == "automaton backoff":
        saved.arguments["sequel"] = np.full(len(saved.arguments["margin"]), -1, dtype=np.int64)
    for name in list(filter(is_private, saved.state)):
        saved.parts[name.removeprefix("_")] = saved.state.pop(name)


_STEPS = [_from_version_1, _from_version_2]
FORMAT_VERSION = len(_STEPS) + 1


def migrate(saved: SavedObject, version: int) -> SavedObject:
    for step in _STEPS[version - 1 :]:
        step(saved)
    return saved
