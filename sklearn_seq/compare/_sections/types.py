"""Types of sequences, if a mixture of chains beats one chain."""

from typing import Any

import numpy as np
import pandas as pd

from sklearn_seq import plotting
from sklearn_seq._data.weights import are_counts
from sklearn_seq._utils.types import Ints
from sklearn_seq._utils.warn import Held, held_warnings, warn_again
from sklearn_seq.compare._families import FAMILIES, mixture_of_chains
from sklearn_seq.compare._sections import estimates
from sklearn_seq.compare._sections.blocks import Aside, Block, Picture, Section, TextTable
from sklearn_seq.compare._sections.results import Results
from sklearn_seq.compare._sections.type_members import (
    covariates_at_start,
    who_is_in_them,
    with_covariates,
)
from sklearn_seq.compare._sections.wording import (
    column,
    count,
    in_sentence,
    listed,
    number,
    percent,
    quoted,
)
from sklearn_seq.compare._study import Study

_MOST_TYPES = 4  # The search stops here, and the report says so if more types may fit better.
_STATES_NAMED = 3  # The table describes a type by this many of its most common states.


def find_types(results: Results) -> Section | None:
    """Cluster the sequences by a mixture of chains, if that has a lower BIC than one chain.

    The chains model the states alone. Covariates bear only on who is of which type.
    """
    study = results._study
    if "mixture" not in results.table.index or study.grid.codes.shape[1] < 2:
        return None
    if "mixture" not in results.fold_scores_.index and FAMILIES["mixture"].is_slow(study):
        return None
    mixture, gain = _best_mixture(study, results._seed)
    if (n_types := len(mixture.weights_)) == 1:
        return None
    X, covariates = study.states, covariates_at_start(study)
    if len(covariates.columns):
        X = pd.concat([X, covariates.set_axis(X.index)], axis=1)
        mixture = with_covariates(mixture, X, list(covariates), study)
    proba = mixture.predict_proba(X)
    types = proba.argmax(axis=1)
    table, shares = _describe_types(study, types, n_types)
    index = study.X.index if isinstance(study.X, pd.DataFrame | pd.Series) else None
    members = pd.DataFrame({"type": types + 1, "probability": proba.max(axis=1)}, index)

    largest = table.iloc[table["estimate"].argmax()]
    finding = (
        f"By BIC, {n_types} first-order chains describe the sequences better than one does. The "
        f"largest type holds {in_sentence(largest, percent)} of them (n = "
        f"{count(study.cases.sum())}), and its most common state is "
        f"{quoted(shares.loc[largest.name].idxmax())}."
    )
    scores = results.table["score"]
    if scores.get("chain", np.nan) >= scores["mixture"]:
        finding += (
            f" But one chain ({results.table.loc['chain', 'settings']}) predicts held-out "
            "sequences no worse than a mixture, so the data do not show that the types are real."
        )
    certainty = np.average(members["probability"], weights=study.weights * study.has_state)
    method = (
        "Each type has a first-order chain of its own, without covariates. Types were added, up to "
        f"{_MOST_TYPES}, while BIC fell, by {gain:,.0f} in all. Each sequence is put in its most "
        f"probable type, whose probability is {percent(certainty)} on average. The figures "
        "describe these groups, and the intervals take the types as given. A long memory or a "
        "change over time can look like types too."
    )
    if n_types == _MOST_TYPES:
        method += " More types were not tried, and may fit better still."
    names = [f"Type {k + 1}" for k in types]
    blocks: list[Block] = [
        TextTable(_cells(table, shares), n_text_columns=2),
        Picture(
            "The sequences of each type.",
            lambda: plotting.plot_sequences(study.states, names),
        ),
    ]
    tables = {"types": table, "members": members}
    if len(covariates.columns):
        who = who_is_in_them(mixture, covariates, proba, study)
        finding += f" {who.finding}"
        blocks += who.blocks
        tables |= who.tables
    return Section(finding, [*blocks, Aside(method)], tables)


def _best_mixture(study: Study, seed: int) -> tuple[Any, float]:
    """Add types while BIC falls. Return the last such mixture, and the fall from one chain."""
    arguments = study.arguments(covariates=False)
    if not are_counts(study.weights, study.weight_type):
        arguments["weight_type"] = "survey"  # BIC then allows for the noise of unequal weights.
    fits: list[tuple[Any, float, Held]] = []
    for n_types in range(1, min(_MOST_TYPES, len(study.states)) + 1):
        mixture = mixture_of_chains(arguments, seed)
        with held_warnings() as held:
            mixture.set_params(n_components=n_types)
            mixture.fit(study.states, sample_weight=study.sample_weight)
            bic = mixture.bic_
        if fits and not bic < fits[-1][1]:
            break
        fits.append((mixture, bic, held))
    mixture, bic, held = fits[-1]
    warn_again(held)
    return mixture, fits[0][1] - bic


def _describe_types(study: Study, types: Ints, n_types: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The size and the changes of each type that has members, and its shares of the states."""
    codes, size = study.grid.codes, len(study.labels)
    is_member = np.eye(n_types)[types] * study.has_state[:, None]
    table = estimates.with_share_interval(estimates.ratios(study, is_member))
    table = table[["estimate", "lower", "upper"]].assign(n=study.cases @ is_member)

    row, step = np.nonzero(codes >= 0)
    is_change = (np.diff(codes[row, step]) != 0) & (np.diff(row) == 0)
    n_changes = np.bincount(row[1:], is_change, len(codes))
    changes = estimates.ratios(study, is_member * n_changes[:, None], is_member)
    changes = estimates.with_mean_interval(changes)[["estimate", "lower", "upper"]]
    table[["changes", "changes_lower", "changes_upper"]] = changes.to_numpy()

    time = (is_member.T * study.weights) @ estimates.tally(study, row, codes[row, step], size)
    shares = pd.DataFrame(time, columns=study.grid.states)
    index, is_used = pd.RangeIndex(1, n_types + 1, name="type"), (table["n"] > 0).to_numpy()
    shares = shares.div(shares.sum(axis=1), axis=0)
    return table.set_axis(index)[is_used], shares.set_axis(index)[is_used]


def _cells(table: pd.DataFrame, shares: pd.DataFrame) -> pd.DataFrame:
    def states(own: pd.Series) -> str:
        common = own[own >= 0.005].nlargest(_STATES_NAMED)
        return listed([f"{quoted(label)} {share:.0%}" for label, share in common.items()])

    changes = table[["changes", "changes_lower", "changes_upper"]]
    changes = changes.set_axis(["estimate", "lower", "upper"], axis=1)
    return pd.DataFrame(
        {
            "Type": list(map(str, table.index)),
            "Its most common states": [states(own) for _, own in shares.iterrows()],
            "n": list(map(count, table["n"])),
            "Share": column(table, percent),
            "Changes per sequence": column(changes, number),
        }
    )
