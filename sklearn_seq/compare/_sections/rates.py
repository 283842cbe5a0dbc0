"""Rates, stays and hazard ratios, where the states are seen at irregular visits."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from sklearn_seq import plotting
from sklearn_seq._utils.warn import held_warnings
from sklearn_seq.compare._doubts import doubt_about_exact_times
from sklearn_seq.compare._sections.blocks import (
    MOST_COLUMNS,
    Aside,
    Block,
    Message,
    Picture,
    Section,
    TextTable,
    folded_if_long,
)
from sklearn_seq.compare._sections.prevalence import prevalence_blocks, prevalence_table
from sklearn_seq.compare._sections.results import Results
from sklearn_seq.compare._sections.wording import (
    column,
    count,
    in_cell,
    in_sentence,
    listed,
    number,
    quoted,
)
from sklearn_seq.compare._study import Study, Visits
from sklearn_seq.continuous import ContinuousTimeChain

# A rate or ratio whose interval spans a larger factor than this is as good as unknown.
_WIDEST_INTERVAL = 1e8


def rates_between_visits(results: Results) -> Section | None:
    study = results._study
    if (visits := study.visits) is None:
        return None
    if len(study.labels) > MOST_COLUMNS:
        return Section(
            f"With {count(len(study.labels), 'state')} there are too many rates to show. Merge "
            "rare states, or fit ContinuousTimeChain with a list of transitions."
        )
    seen = _seen_states(study, visits)
    model = _fit_rates(study, visits, seen)
    tables = model.summary().tables
    rates, stays = tables["rates"], tables["sojourn times"]
    prevalence = prevalence_table(study, model, seen)
    found = {"rates": rates, "sojourn_times": stays, "prevalence": prevalence}

    unit = "day" if visits.in_days else f"unit of {quoted(visits.time)}"
    units = "days" if visits.in_days else f"in the {unit}"
    rate_cells = _move_cells(rates.index).assign(Rate=column(rates, _three_digits))
    stay_cells = pd.DataFrame(
        {"State": map(str, stays.index), "Mean length of one stay": column(stays, number)}
    )
    blocks: list[Block] = [
        Picture(f"The rate of each move, per {unit}.", lambda: plotting.plot_rates(model)),
        folded_if_long(TextTable(rate_cells, f"Rates per {unit}, with 95% intervals", 2)),
        TextTable(stay_cells, f"Sojourn times ({units})"),
        Message(_assumptions(model), is_warning=False),
    ]
    if visits.exact is None and study.absorbing:
        blocks.insert(0, Message(doubt_about_exact_times(study.absorbing)))
    if study.covariates:
        try:
            with held_warnings() as held:  # They concern this table, and not the rates above.
                found["hazard_ratios"] = _hazard_ratios(study, visits, model)
            blocks += [Message(f"In the model with covariates: {text}") for text in dict(held)]
            blocks += _hazard_ratio_blocks(found["hazard_ratios"])
        except ValueError as error:
            blocks.append(Message(f"There are no hazard ratios: {error}"))
    if study.groups is not None:
        blocks.append(Aside("These intervals take the sequences of one group as independent."))
    blocks += prevalence_blocks(prevalence)
    longest = stays["estimate"].idxmax()
    finding = (
        "This section uses the times of the visits; the others count each visit as "
        f"one step. Stays are longest in {quoted(longest)}, with a mean of "
        f"{in_sentence(stays.loc[longest], number)} {units}."
    )
    return Section(finding, blocks, found)


def _seen_states(study: Study, visits: Visits) -> pd.DataFrame:
    """The visits at which a state is known, less those of cases with weight 0.

    Each has the `row` of its case, the `code` of its state, and its `time` since the case's entry.
    """
    stacked = pd.concat(visits.frames)
    seen = pd.DataFrame(
        {
            "row": np.repeat(np.arange(len(visits.frames)), list(map(len, visits.frames))),
            "code": pd.Index(study.labels).get_indexer(stacked.iloc[:, 0]),
            "time": stacked[visits.time].to_numpy(),
        }
    )
    seen = seen[(seen["code"] >= 0) & (study.weights[seen["row"]] > 0)]
    return seen.assign(time=seen["time"] - seen.groupby("row")["time"].transform("first"))


def _fit_rates(study: Study, visits: Visits, seen: pd.DataFrame) -> ContinuousTimeChain:
    """Allow each move that is seen from one visit to the next, unless its rate comes out as 0."""
    pairs = np.column_stack([seen["code"][:-1], seen["code"][1:]])[np.diff(seen["row"]) == 0]
    moves = [(study.labels[r], study.labels[s]) for r, s in np.unique(pairs, axis=0) if r != s]
    exact = study.absorbing if visits.exact is None else visits.exact
    model = ContinuousTimeChain(
        visits.time, moves, exact=exact, **study.arguments(covariates=False)
    )
    with held_warnings():  # This first fit only finds the rates that are 0.
        model.fit(visits.frames, sample_weight=study.sample_weight)
        rates = model.summary().tables["rates"]["estimate"]
    time_followed = study.weights[seen["row"]] @ seen.groupby("row")["time"].diff().fillna(0)
    # A rate counts as 0 if its move would not happen once in a hundred such studies.
    model.set_params(transitions=rates.index[rates * time_followed > 0.01].tolist())
    return model.fit(visits.frames, sample_weight=study.sample_weight)


def _assumptions(model: ContinuousTimeChain) -> str:
    text = (
        "The rates are those of a ContinuousTimeChain, and are the same at all times. It allows "
        "each move that is seen from one visit to the next, unless a path through other states "
        "explains it better."
    )
    if model.exact:
        text += f" The entry into {listed(list(map(quoted, model.exact)))} has its exact time."
    return text


def _move_cells(moves: pd.MultiIndex) -> pd.DataFrame:
    return moves.to_frame(index=False, name=["From", "To"]).astype(str)


def _hazard_ratios(study: Study, visits: Visits, plain: ContinuousTimeChain) -> pd.DataFrame:
    # The step of a clock is per visit, so its change per unit of time is left to the fit.
    options = {"covariates": study.covariates, "clocks": list(study.clocks or ())}
    model = clone(plain).set_params(**options)
    tables = model.fit(visits.frames, sample_weight=study.sample_weight).summary().tables
    if "hazard ratios" not in tables:
        raise ValueError("No covariate varies.")
    return tables["hazard ratios"]


def _hazard_ratio_blocks(ratios: pd.DataFrame) -> list[Block]:
    def cell(row: Any) -> str:
        is_known = row.upper < _WIDEST_INTERVAL * row.lower
        return in_cell(row, _three_digits) if is_known else "not identified"

    cells = _move_cells(ratios.index.droplevel("term"))
    cells.insert(0, "Covariate", ratios.index.get_level_values("term").astype(str))
    cells["Hazard ratio"] = list(map(cell, ratios.itertuples()))
    return [
        folded_if_long(TextTable(cells, "Hazard ratios, with 95% intervals", 3)),
        Aside(
            "A hazard ratio is the factor by which a rate changes with one more unit of a number, "
            "or from the first level of a category, while the other covariates stay the same."
        ),
    ]


def _three_digits(value: float, size: float) -> str:
    """Rates and ratios differ by factors, so each bound needs its own digits."""
    return f"{value:.3f}" if 0.1 <= value < 10 else f"{value:.3g}"
