"""The first-order table of transitions, with counts and intervals."""

from typing import Any

import numpy as np
import pandas as pd

from sklearn_seq._utils.types import Floats
from sklearn_seq.compare._sections import estimates
from sklearn_seq.compare._sections.blocks import (
    MOST_COLUMNS,
    MOST_ROWS,
    Aside,
    Block,
    Section,
    TextTable,
)
from sklearn_seq.compare._sections.results import Results
from sklearn_seq.compare._sections.wording import count, in_cell, in_sentence, percent, quoted
from sklearn_seq.compare._study import Study


def first_order_moves(results: Results) -> Section | None:
    study = results._study
    table = _observed_pairs(study)
    # Shares among consecutive observed steps need no model. But a death is often known when a visit
    # is missed, which makes it look too likely there, and some states may be in no such pair at
    # all. A chain that sums over the gaps mends both.
    needs_chain = study.absorbing or (table["n"] == 0).any()
    if needs_chain and study.n_gaps > 0 and len(study.labels) <= estimates.MOST_STATES_WITH_GAPS:
        table = _through_gaps(table, study, results._seed)
        method = (
            "The shares are those of a first-order chain, by maximum likelihood, which also uses "
            "the moves across gaps and takes gaps to be unrelated to the state. So they differ "
            "from the counts, which are of consecutive steps that were both observed. If "
            "earlier states matter too, they are biased. Intervals come from "
            f"{estimates.N_RESAMPLES} resamples of whole sequences."
        )
    else:
        table = estimates.with_share_interval(table)
        method = (
            "The shares are those among consecutive steps that were both observed. Intervals allow "
            "for the steps of one sequence being alike."
        )
    table = table[table["estimate"].notna()]
    if table.empty:
        return None
    table = table.set_index(["from", "to"])[["count", "n", "estimate", "lower", "upper"]]
    is_small = len(study.labels) <= MOST_COLUMNS
    blocks: list[Block] = [
        _matrix(table) if is_small else _commonest(table),
        Aside(f"{method} The table pools all steps and sequences, and is not shrunk."),
    ]
    return Section(_finding(table, bool(study.absorbing)), blocks, {"transitions": table})


def _observed_pairs(study: Study) -> pd.DataFrame:
    """Count the moves between consecutive observed steps, from the states that can be left.

    The table has a line for every possible move or, if the states are many, for every seen one.
    """
    codes, states, size = study.grid.codes, study.grid.states, len(study.labels)
    is_pair = (codes[:, :-1] >= 0) & (codes[:, 1:] >= 0)
    row, step = np.nonzero(is_pair & ~study.grid.is_among(study.absorbing)[:, :-1])
    now = codes[row, step].astype(np.int64)
    seen = now * size + codes[row, step + 1]
    moves = np.arange(size**2) if size <= estimates.MOST_STATES_WITH_GAPS else np.unique(seen)
    moves = moves[~states.isin(study.absorbing)[moves // size]]
    pairs = estimates.tally(study, row, np.searchsorted(moves, seen), len(moves))
    table = estimates.ratios(study, pairs, estimates.tally(study, row, now, size)[:, moves // size])
    names = {"from": states[moves // size], "to": states[moves % size]}
    return table.assign(**names, count=study.cases @ pairs, move=moves)


def _through_gaps(table: pd.DataFrame, study: Study, seed: int) -> pd.DataFrame:
    def transitions(chain: Any) -> Floats:
        matrix = chain.transition_matrix_.reindex(index=study.labels, columns=study.labels)
        return matrix.to_numpy().ravel()[table["move"]]

    fitted = estimates.from_chain(study, transitions, seed, smoothing=0)
    table = table.assign(estimate=fitted["estimate"], std_error=fitted["std_error"])
    # Moves across gaps add to the evidence, so the effective number of trials may exceed `n`.
    bounded = estimates.with_share_interval(table.assign(n=np.inf), estimates.N_RESAMPLES - 1)
    return bounded.assign(n=table["n"])


def _finding(table: pd.DataFrame, has_absorbing: bool) -> str:
    stays = np.array([now == then for now, then in table.index])
    sentences = []
    lasting = table[stays & (table["estimate"] > 0)]
    if len(lasting):
        row = lasting.iloc[lasting["estimate"].argmax()]
        others = " of those that can be left" if has_absorbing else ""
        sentences.append(
            f"The most lasting state{others} is {quoted(row.name[0])}: {in_sentence(row, percent)} "
            f"stay in it from one step to the next (n = {count(row['n'])})."
        )
    moves = table[~stays & (table["count"] > 0)]
    if len(moves):
        row = moves.iloc[moves["count"].argmax()]
        sentences.append(
            f"The most common move is from {quoted(row.name[0])} to {quoted(row.name[1])}, seen "
            f"{count(row['count'], 'time')}; its chance in one step is {in_sentence(row, percent)}."
        )
    return " ".join(sentences) or "No state is observed at two consecutive steps."


def _matrix(table: pd.DataFrame) -> TextTable:
    lines = []
    for now in table.index.unique("from"):
        own = table.xs(now, level="from")
        cells = [_cell(row) for _, row in own.iterrows()]
        lines.append([str(now), count(own["n"].iloc[0]), *cells])
    columns = ["From", "n", *(f"to {label}" for label in table.index.unique("to"))]
    return TextTable(pd.DataFrame(lines, columns=columns), "The chance of each next state")


def _cell(row: pd.Series) -> str:
    if row["count"] == 0 and row["estimate"] < 1e-6:
        return f"0\nup to {percent(row['upper'])}"
    return f"{in_cell(row, percent)}\n{count(row['count'], 'time')}"


def _commonest(table: pd.DataFrame) -> TextTable:
    common = table[table["count"] > 0].nlargest(MOST_ROWS, "count")
    lines = [
        [*map(str, move), count(row["count"]), count(row["n"]), in_cell(row, percent)]
        for move, row in common.iterrows()
    ]
    cells = pd.DataFrame(lines, columns=["From", "To", "Times", "n", "Chance"])
    n_seen = (table["count"] > 0).sum()
    return TextTable(cells, f"The {len(common)} most common of {n_seen:,} transitions", 2)
