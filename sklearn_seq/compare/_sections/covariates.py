"""The unshrunk marginal effects of the covariates."""

import re
from typing import Any

import numpy as np
import pandas as pd

from sklearn_seq import plotting
from sklearn_seq._utils.warn import held_warnings, warn
from sklearn_seq.compare._sections.blocks import (
    MOST_COLUMNS,
    MOST_ROWS,
    Aside,
    Block,
    Picture,
    Section,
    TextTable,
    folded_if_long,
)
from sklearn_seq.compare._sections.results import Results
from sklearn_seq.compare._sections.wording import column, count, in_sentence, number, quoted
from sklearn_seq.logit import LogitChain

# A move that is never seen has an infinite coefficient, which does the covariates' effects no harm.
_SEPARATION_BY_STATES_ALONE = re.compile(
    r"Perfect separation: [^']*('(intercept|lag 1 = [^']*)', )+so "
)


def covariate_effects(results: Results) -> Section | None:
    study = results._study
    if not study.covariates or study.grid.codes.shape[1] < 2 or len(study.labels) < 2:
        return None
    model = LogitChain(1, ["lags"], penalty=None, **study.arguments())
    with held_warnings() as held:
        model.fit(study.X, sample_weight=study.sample_weight)
    for message, category in held:
        if not _SEPARATION_BY_STATES_ALONE.match(message):
            warn(message, category)
    effects = model.marginal_effects(study.X, sample_weight=study.sample_weight, dummy=True)
    # Of two labels, one's effects are the other's with the opposite sign.
    shown = effects[effects["label"] == study.labels[1]] if len(study.labels) == 2 else effects
    n_steps = np.maximum((study.grid.codes >= 0).sum(axis=1) - 1, 0)
    n = study.cases @ (n_steps > 0)
    contrasts = _contrasts(model, shown["term"].unique())
    caption = (
        f"Change in the chance of each state, in percentage points (n = {count(n, 'sequence')})"
    )
    blocks: list[Block] = [folded_if_long(TextTable(_cells(shown, contrasts), caption))]
    if len(shown) > 1 and len(contrasts) <= MOST_ROWS and len(study.labels) <= MOST_COLUMNS:
        blocks.append(
            Picture(
                "The same effects, as probabilities.", lambda: plotting.plot_coefficients(shown)
            )
        )
    method = (
        "Each figure is the average change in the chance of a state at one step, given the state "
        "at the step before and the other covariates. It builds up over several steps. Effects "
        "come from a multinomial logit without a penalty, so they are not shrunk, and their "
        "intervals allow for the steps of one sequence being alike. They are associations, and "
        "causes only if the covariate was assigned at random."
    )
    if len(model.covariate_categories_) < len(study.covariates):
        method += " Numbers are taken as amounts: if they are codes, write them as text."
    if shown["estimate"].isna().any():
        method += " Where covariates repeat each other, the one left out is the others' reference."
    if study.groups is not None:
        method += " The intervals take the sequences of one group as independent."
    return Section(
        _finding(shown, contrasts), [*blocks, Aside(method)], {"effects": effects.assign(n=n)}
    )


def _contrasts(model: LogitChain, terms: Any) -> dict[Any, str]:
    """What each term compares."""
    of_levels = {
        f"{name} = {label}": f"{name} = {label}, against {labels[0]}"
        for name, labels in model.covariate_categories_.items()
        for label in labels
    }
    return {term: of_levels.get(term, f"{term}, one unit more") for term in terms}


def _points(change: float, size: float) -> str:
    return ("+" if change > 0 else "") + number(100 * change, 100 * size)


def _cells(effects: pd.DataFrame, contrasts: dict[Any, str]) -> pd.DataFrame:
    texts = np.reshape(column(effects, _points), (len(contrasts), -1))
    cells = pd.DataFrame(texts, columns=list(map(str, effects["label"].unique())))
    cells.insert(0, "Covariate", list(contrasts.values()), allow_duplicates=True)
    return cells


def _finding(effects: pd.DataFrame, contrasts: dict[Any, str]) -> str:
    known = effects[np.isfinite(effects["std_error"]) & (effects["std_error"] > 0)]
    if known.empty:
        return "The data do not determine any covariate's effect."
    row = known.iloc[(known["estimate"] / known["std_error"]).abs().argmax()]
    n_clear = int(((known["lower"] > 0) | (known["upper"] < 0)).sum())
    effect = (
        f"for {contrasts[row['term']]}, the chance of {quoted(row['label'])} at the next step "
        f"differs by {in_sentence(row, _points)} percentage points."
    )
    if len(known) == 1:
        return f"There is {'a' if n_clear else 'no'} clear difference: {effect}"
    if not n_clear:
        return f"None of the {len(known)} effects is clearly other than 0. The nearest: {effect}"
    return (
        f"The interval excludes 0 for {n_clear:,} of the {len(known):,} effects; chance alone "
        f"would give one in twenty. The clearest: {effect}"
    )
