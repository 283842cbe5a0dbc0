"""Who is of which type: the part of the section on types that is about covariates."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from sklearn_seq._data.frames import holds_numbers
from sklearn_seq._data.sequences import as_sequences, find_channels
from sklearn_seq._utils.types import Floats
from sklearn_seq._utils.warn import held_warnings, warn_again
from sklearn_seq.compare._sections.blocks import Aside, Block, Section, TextTable, folded_if_long
from sklearn_seq.compare._sections.wording import (
    column,
    in_sentence,
    listed,
    number,
    percent,
    quoted,
)
from sklearn_seq.compare._study import Study


def covariates_at_start(study: Study) -> pd.DataFrame:
    """The first known value in each sequence, of the covariates that can tell types apart."""
    if not study.covariates:
        return pd.DataFrame()
    data, columns = as_sequences(study.X), {}
    for j in find_channels(data, study.covariates, "covariates"):
        name, values = data.table.names[j], pd.Series(data.table.columns[j])
        if data.has_channels:
            row = np.repeat(np.arange(len(data)), np.diff(data.starts))
            values = values.groupby(row).first().reindex(range(len(data)))
        has_too_many_levels = name in study.measurements and not holds_numbers(values.values)
        if values[study.weights > 0].nunique() > 1 and not has_too_many_levels:
            is_own_name = isinstance(name, str) and name not in study.states.columns
            columns[name if is_own_name else f"covariate {name}"] = values
    return pd.DataFrame(columns)


def with_covariates(plain: Any, X: pd.DataFrame, names: list[str], study: Study) -> Any:
    """Fit the mixture `plain` again, with these columns of `X` as its membership covariates.

    Covariates cannot lower the likelihood. If they seem to, the few starts of `plain` have ended at
    a local maximum, and the fit is repeated with the full number.
    """
    mixture = clone(plain).set_params(membership_covariates=names, tol=1e-4)
    for n_init in plain.n_init, "auto":
        with held_warnings() as held:
            mixture.set_params(n_init=n_init).fit(X, sample_weight=study.sample_weight)
        if mixture.log_likelihood_ >= plain.log_likelihood_:
            break
    warn_again(held)
    return mixture


def who_is_in_them(mixture: Any, covariates: pd.DataFrame, proba: Floats, study: Study) -> Section:
    """Describe each type by its covariates, and give their odds ratios.

    `proba` holds each case's probability of each type.
    """
    profiles, is_share = _profiles(covariates, proba * study.weights[:, None])
    makeup = {"Covariate": list(profiles.index)}
    for name, values in profiles.items():
        makeup[f"Type {name}"] = [
            percent(value) if of_level else number(value, np.abs(row).max() / 10)
            for value, row, of_level in zip(values, profiles.to_numpy(), is_share, strict=True)
        ]
    caption = "Who is of each type: means, and shares of the type"
    blocks: list[Block] = [folded_if_long(TextTable(pd.DataFrame(makeup), caption))]

    effects = mixture.membership_coefficients().query("term != 'intercept'")
    effects = effects.assign(label=effects["label"] + 1).rename(columns={"label": "type"})
    with np.errstate(over="ignore"):
        odds = np.exp(effects[["estimate", "lower", "upper"]])
    odds["estimate"] = odds["estimate"].where(np.isfinite(effects["std_error"]))
    odds = pd.concat([effects[["term", "type"]], odds], axis=1).reset_index(drop=True)
    cells = {"Covariate": list(odds["term"].unique())}
    cells |= {f"Type {name}": column(own, number) for name, own in odds.groupby("type")}
    blocks.append(folded_if_long(TextTable(pd.DataFrame(cells), "Odds ratios, against type 1")))
    method = (
        "The odds ratios come from a multinomial logit that is fitted with the types, and their "
        "intervals allow for the types being uncertain. Each is for one unit more, or against the "
        "first level, given the other covariates. A covariate that changes has its first value."
    )
    tables = {"type_profiles": profiles, "type_odds": odds}
    return Section(_finding(effects, odds), [*blocks, Aside(method)], tables)


def _profiles(covariates: pd.DataFrame, weights: Floats) -> tuple[pd.DataFrame, list[bool]]:
    """The mean of each number and the share of each level, by type; and which lines are shares."""
    lines, is_share = {}, []
    for name, values in covariates.items():
        known, own = values.dropna(), weights[values.notna().to_numpy()]
        if holds_numbers(known.values):
            lines[str(name)] = known.to_numpy(dtype=float) @ own / own.sum(axis=0)
            is_share.append(False)
            continue
        for level, is_level in pd.get_dummies(known).items():
            lines[f"{name} = {level}"] = is_level.to_numpy() @ own / own.sum(axis=0)
            is_share.append(True)
    types = pd.RangeIndex(1, weights.shape[1] + 1, name="type")
    return pd.DataFrame(lines, types).T.rename_axis("term"), is_share


def _finding(effects: pd.DataFrame, odds: pd.DataFrame) -> str:
    if unbounded := list(map(quoted, odds["term"][odds["estimate"].isna()].unique())):
        return f"The data give {listed(unbounded)} no finite odds ratio: it may decide the type."
    if not ((odds["lower"] > 1) | (odds["upper"] < 1)).any():
        return "No covariate has a clear effect on who is of which type."
    row = odds.iloc[(effects["estimate"].abs() / effects["std_error"]).argmax()]
    return (
        f"Of the covariates, {quoted(row['term'])} tells the types apart most clearly: it "
        f"multiplies the odds of type {row['type']} against type 1 by {in_sentence(row, number)}."
    )
