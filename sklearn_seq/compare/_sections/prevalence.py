"""The observed and the expected share of each state over time, for irregular visits.

Deaths are known for ever and the living only until they are lost, so plain shares would count too
many deaths. The shares of absorbing states are therefore Aalen-Johansen estimates, and the rest is
divided as the last known states of those who are still followed.
"""

import numpy as np
import pandas as pd

from sklearn_seq._utils.types import Array, Floats
from sklearn_seq.compare._sections.blocks import Aside, Block, TextTable
from sklearn_seq.compare._sections.wording import count, percent
from sklearn_seq.compare._study import Study
from sklearn_seq.continuous import ContinuousTimeChain


def prevalence_table(study: Study, model: ContinuousTimeChain, seen: pd.DataFrame) -> pd.DataFrame:
    """The shares at round times since the first visit, and the number `n` still followed.

    `seen` has a line for each visit, with the `row` of its case, a state's `code` and a `time`.
    """
    n_states = len(study.labels)
    is_absorbing = pd.Index(study.labels).isin(study.absorbing)
    entries = seen.groupby("row").first()
    initial = np.bincount(entries["code"], study.weights[entries.index], n_states)
    # A case leaves the study at its first absorbing state, or else at its last visit.
    exits = seen.groupby("row").last()
    exits.update(seen[is_absorbing[seen["code"]]].groupby("row").first())
    exits["weight"] = study.weights[exits.index]
    absorbed_by = _cumulative_incidence(exits, is_absorbing)

    parts = {}
    for time in _round_times(exits["time"][exits["time"] > 0].quantile(0.95)):
        is_lost_now = (exits["time"] == time) & ~is_absorbing[exits["code"]]
        followed = exits[(exits["time"] > time) | is_lost_now]
        last_state = seen[seen["time"] <= time].groupby("row")["code"].last()[followed.index]
        living = np.bincount(last_state, followed["weight"], n_states)
        absorbed = absorbed_by.loc[:time].to_numpy()[-1:].sum(axis=0)
        shares = {
            "observed": absorbed + (1 - absorbed.sum()) * living / (living.sum() or 1),
            "expected": initial @ model.transition_matrix(time) / initial.sum(),
            "n": study.cases[followed.index].sum(),
        }
        parts[time] = pd.DataFrame(shares).set_axis(study.labels)
    return pd.concat(parts, names=["time", "state"])


def _cumulative_incidence(exits: pd.DataFrame, is_absorbing: Array) -> pd.DataFrame:
    """The Aalen-Johansen share that has entered each absorbing state, by the time of each exit."""
    leaving = exits.pivot_table("weight", "time", "code", "sum")
    leaving = leaving.reindex(columns=range(len(is_absorbing))).fillna(0)
    at_risk = leaving.sum(axis=1)[::-1].cumsum()[::-1]
    hazards = (leaving * is_absorbing).div(at_risk, axis=0)
    surviving = (1 - hazards.sum(axis=1)).cumprod().shift(fill_value=1.0)
    return hazards.mul(surviving, axis=0).cumsum()


def _round_times(horizon: float) -> Floats:
    """Up to ten multiples of a round number, none of them beyond `horizon`."""
    steps = 10 ** np.floor(np.log10(horizon / 10)) * np.array([1, 2, 5, 10])
    step = steps[horizon / steps < 11][0]
    return np.array([float(f"{k * step:.12g}") for k in range(1, int(horizon / step) + 1)])


def prevalence_blocks(prevalence: pd.DataFrame) -> list[Block]:
    pairs = prevalence["observed"].map(percent) + "\n" + prevalence["expected"].map(percent)
    states = prevalence.index.unique("state")
    cells = pairs.unstack()[states].rename(columns=str)
    n = prevalence["n"].groupby("time").first()
    cells.insert(0, "Still followed", n.map(count), allow_duplicates=True)
    cells.insert(0, "Time", [f"{time:,.12g}" for time in n.index], allow_duplicates=True)
    caption = "Prevalence by time since the first visit: observed, and below it expected"
    return [
        TextTable(cells, caption),
        Aside(
            "A living case counts in the state of its last visit, so the observed shares lag where "
            "visits are far apart. Absorbing states allow for those who are no longer followed. A "
            "gap that grows with time suggests rates that change, or differ between cases."
        ),
    ]
