"""The time in each state, and the risk of each absorbing one."""

from typing import Any

import numpy as np
import pandas as pd

from sklearn_seq._utils.types import Floats
from sklearn_seq.compare._sections import estimates
from sklearn_seq.compare._sections.blocks import Aside, Block, Section, TextTable, folded_if_long
from sklearn_seq.compare._sections.results import Results
from sklearn_seq.compare._sections.wording import (
    column,
    count,
    in_sentence,
    number,
    percent,
    quoted,
    step_name,
)
from sklearn_seq.compare._study import Study

_COLUMNS = ["n", "estimate", "lower", "upper"]
# The life table covers only the steps at which so many cases are followed, or half of the most.
_FEWEST_FOLLOWED = 30
_MOST_STEPS_SHOWN = 5


def time_in_states(results: Results) -> Section | None:
    """Report the observed times, and also a life table where dropout hides who was absorbed."""
    study = results._study
    if study.grid.codes.shape[1] < 2 or len(study.absorbing) == len(study.labels):
        return None
    time, share, ever = _observed(study)
    cells = {
        "State": list(map(str, time.index)),
        "Steps in it": column(time, number),
        "Share of the steps": column(share, percent),
        "Ever in it": column(ever, percent),
    }
    caption = f"Per sequence, as observed (n = {count(study.cases.sum())})"
    blocks = [folded_if_long(TextTable(pd.DataFrame(cells), caption))]
    tables = {"time": pd.concat({"steps": time, "share": share, "ever": ever}, names=["measure"])}
    if not _needs_life_table(study):
        return Section(_observed_finding(study, time, share, ever), blocks, tables)
    expected, risks, span = _life_table(study, results._seed)
    return Section(
        _estimated_finding(expected, risks, span),
        [*_show_life_table(expected, risks, span), *blocks],
        tables | {"expected_time": expected, "risk": risks},
    )


def _observed(study: Study) -> list[pd.DataFrame]:
    """For each state, the mean steps in it, their share of all, and the share that is ever in it.

    Steps in an absorbing state are not counted, since some data repeat it and others end there.
    """
    grid = study.grid
    row, step = np.nonzero(grid.codes >= 0)
    steps = estimates.tally(study, row, grid.codes[row, step], len(grid.states))
    is_absorbing = grid.states.isin(study.absorbing)
    totals = np.tile((steps @ ~is_absorbing)[:, None], len(grid.states))
    time = estimates.with_mean_interval(estimates.ratios(study, steps))
    share = estimates.with_share_interval(estimates.ratios(study, steps, totals))
    ever = estimates.with_share_interval(estimates.ratios(study, (steps > 0).astype(float)))
    for table in time, share:
        table.loc[is_absorbing, ["estimate", "lower", "upper"]] = np.nan
    return [table[_COLUMNS].set_axis(grid.states.rename("state")) for table in (time, share, ever)]


def _needs_life_table(study: Study) -> bool:
    is_absorbed = np.logical_or.accumulate(study.grid.is_among(study.absorbing), axis=1)
    is_complete = ((study.grid.codes >= 0) | is_absorbed).all()
    is_slow = study.n_gaps > 0 and len(study.labels) > estimates.MOST_STATES_WITH_GAPS
    return bool(study.absorbing) and not is_complete and not is_slow


def _life_table(study: Study, seed: int) -> tuple[pd.DataFrame, pd.DataFrame, pd.Index]:
    """The expected steps in each state, the risks by step, and the steps that these cover.

    A chain with a table for each step gives the Aalen-Johansen estimate of the share in each state.
    It ends where few sequences are still followed.
    """
    grid = study.grid
    position = np.arange(grid.codes.shape[1])
    is_followed = (grid.entries()[:, None] <= position) & (position < grid.ends()[:, None])
    followed = study.cases @ (is_followed & ~grid.is_among(study.absorbing))
    enough = np.flatnonzero(followed >= min(_FEWEST_FOLLOWED, followed.max() / 2))
    first, stop = enough[0], min(enough[-1] + 2, len(position))
    span = grid.positions[first:stop]
    is_absorbing = grid.states.isin(study.absorbing)

    def shares(chain: Any) -> Floats:
        """The expected steps in each open state, and then each absorbing state's risk by step."""
        proba = chain.forecast_proba([[]], stop).to_numpy()[first:]
        return np.concatenate([proba[:, ~is_absorbing].sum(axis=0), *proba.T[is_absorbing]])

    table = estimates.from_chain(study, shares, seed, homogeneous=False)
    table = table.assign(n=study.cases.sum(), units=study.units.counts.sum())
    n_open = int((~is_absorbing).sum())
    degrees = estimates.N_RESAMPLES - 1
    expected = estimates.with_mean_interval(table[:n_open], degrees)[_COLUMNS]
    expected = expected.assign(upper=expected["upper"].clip(upper=len(span)))
    risks = estimates.with_share_interval(table[n_open:], degrees)[_COLUMNS]
    index = pd.MultiIndex.from_product([grid.states[is_absorbing], span], names=["state", "step"])
    return (
        expected.set_axis(grid.states[~is_absorbing].rename("state")),
        risks.set_axis(index),
        span,
    )


def _observed_finding(
    study: Study, time: pd.DataFrame, share: pd.DataFrame, ever: pd.DataFrame
) -> str:
    most = time["estimate"].argmax()
    finding = (
        f"The state with the most time is {quoted(time.index[most])}, with "
        f"{in_sentence(share.iloc[most], percent)} of the observed steps: on average "
        f"{in_sentence(time.iloc[most], number)} a sequence (n = {count(study.cases.sum())})."
    )
    if study.absorbing:
        ends = ever[ever.index.isin(study.absorbing)]
        likeliest = ends.iloc[ends["estimate"].argmax()]
        finding += (
            f" {in_sentence(likeliest, percent)} are seen to end in {quoted(likeliest.name)}."
        )
    return finding


def _estimated_finding(expected: pd.DataFrame, risks: pd.DataFrame, span: pd.Index) -> str:
    longest = expected.iloc[expected["estimate"].argmax()]
    final = risks.iloc[len(span) - 1 :: len(span)]
    highest = final.iloc[final["estimate"].argmax()]
    return (
        f"From {step_name(span[0])} to {step_name(span[-1])}, the state with the most time is "
        f"{quoted(longest.name)}: on average {in_sentence(longest, number)} of the "
        f"{count(len(span), 'step')}. The risk of {quoted(highest.name[0])} by then is "
        f"{in_sentence(highest, percent)}. This allows for those not observed throughout "
        f"(n = {count(longest['n'])})."
    )


def _show_life_table(expected: pd.DataFrame, risks: pd.DataFrame, span: pd.Index) -> list[Block]:
    cells = {
        "State": list(map(str, expected.index)),
        "Expected steps": column(expected, number),
    }
    caption = f"From {step_name(span[0])} to {step_name(span[-1])}"
    texts = np.reshape(column(risks, percent), (-1, len(span)))
    shown = np.unique(np.linspace(0, len(span) - 1, _MOST_STEPS_SHOWN + 1)[1:].round().astype(int))
    by_step = pd.DataFrame(texts[:, shown], columns=[f"by {step_name(s)}" for s in span[shown]])
    by_step.insert(0, "State", [str(state) for state, _ in risks.index[:: len(span)]])
    method = (
        "These figures come from a first-order chain with a table for each step. Steps with few "
        "sequences are shrunk towards the pooled table. Gaps and early ends are taken to be "
        "unrelated to what would have been seen. Intervals come from "
        f"{estimates.N_RESAMPLES} resamples of whole sequences."
    )
    return [
        folded_if_long(TextTable(pd.DataFrame(cells), caption)),
        folded_if_long(TextTable(by_step, "The risk of each absorbing state")),
        Aside(method),
    ]
