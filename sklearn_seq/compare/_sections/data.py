"""The data, with the number observed at each step."""

from typing import Any

import numpy as np
import pandas as pd

from sklearn_seq import plotting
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
from sklearn_seq.compare._sections.results import Results
from sklearn_seq.compare._sections.wording import count, listed, step_name
from sklearn_seq.compare._study import Study


def describe_data(results: Results) -> Section:
    study = results._study
    grid = study.grid
    observed = grid.counts(study.cases).round().astype(np.int64).rename_axis("step")
    totals = observed.sum(axis=1)

    common = observed.sum().nlargest(MOST_COLUMNS).index
    shown = observed.loc[:, observed.columns.isin(common)].map(count)
    cells = pd.concat([totals.map(count).rename("Observed"), shown], axis=1)
    cells.insert(0, "Step", list(map(str, grid.positions)), allow_duplicates=True)
    part = f", in the {len(common)} most common states" * (len(common) < len(grid.states))
    blocks: list[Block] = [
        Picture(
            "Each line is a row of the data. They are sorted by their states from the start.",
            lambda: plotting.plot_sequences(study.states),
        ),
        folded_if_long(TextTable(cells, f"Sequences observed at each step{part}")),
    ]
    if study.sample_weight is not None and (study.cases != study.weights * study.has_state).any():
        blocks.append(Aside("Throughout, estimates are weighted, and counts and n are not."))
    if n_empty := int((study.has_state == 0).sum()):
        blocks.append(Aside(f"No n counts the {count(n_empty, 'row')} without any state."))
    if _begin_apart(study.X):
        text = (
            "The sequences begin at different steps, but each is counted from its own first, as "
            "step 0. So times and risks are since entry. To count from the study's first step, "
            "give pad_starts=True when reading them."
        )
        blocks.append(Message(text))
    table = observed.copy()
    table.insert(0, "n", totals, allow_duplicates=True)
    return Section(_finding(study, totals), blocks, {"observed": table})


def _begin_apart(X: Any) -> bool:
    """Whether `X` holds frames whose steps have names, and the first of these differ."""
    frames = [row for row in X if isinstance(row, pd.DataFrame)] if isinstance(X, list) else []
    firsts = {frame.index[0] for frame in frames if len(frame)}
    return len(firsts) > 1 and all(isinstance(name, str) for name in firsts)


def _finding(study: Study, totals: pd.Series) -> str:
    n_cases, steps = study.cases.sum(), totals.index
    first, last = step_name(steps[0]), step_name(steps[-1])
    opening = (
        f"There are {count(n_cases, 'sequence')} in {count(len(study.labels), 'state')}, over "
        f"{count(len(steps), 'step')} from {first} to {last}."
    )
    if (totals == n_cases).all():
        return f"{opening} Every one is observed at every step."
    seen, empty = totals[totals > 0], [step_name(step) for step in steps[totals == 0]]
    observed = f"Wherever any is observed, {count(seen.max())} are"
    if seen.min() < seen.max():
        observed = (
            f"The number observed is highest at {step_name(seen.idxmax())}, with "
            f"{count(seen.max())}, and lowest at {step_name(seen.idxmin())}, with "
            f"{count(seen.min())}"
        )
    return f"{opening} {observed}" + (f"; none is observed at {listed(empty)}." if empty else ".")
