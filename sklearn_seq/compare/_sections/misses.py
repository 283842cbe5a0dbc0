"""Where simulations from the winner differ from the data."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from sklearn_seq import plotting
from sklearn_seq._utils.limits import budgets
from sklearn_seq.compare._sections.blocks import (
    Aside,
    Block,
    Picture,
    Section,
    TextTable,
    folded_if_long,
)
from sklearn_seq.compare._sections.results import Results
from sklearn_seq.compare._sections.wording import (
    count,
    number,
    percent,
    quoted,
    step_name,
    with_range,
)
from sklearn_seq.inspection import check_fit

# Large data get fewer simulations, so that the check adds little to the time of the comparison.
_FEWEST_AND_MOST_SIMULATIONS = 50, 200
_WORK_PER_CELL = 24_000
_FIGURES = {
    "changes": "the share of sequences whose number of changes is {}",
    "spell length": "the share of spells whose number of observed steps is {}",
    "mean spell": "the mean number of observed steps in a spell of “{}”",
    "never moves": "the share of sequences that are always in “{}”",
}


def misses_of_winner(results: Results) -> Section:
    study, model = results._study, results.best_estimator_
    n_cases = study.cases.sum()
    affordable = budgets().work / (_WORK_PER_CELL * n_cases * study.grid.codes.shape[1])
    n_simulations = int(np.clip(affordable, *_FEWEST_AND_MOST_SIMULATIONS))
    table = check_fit(
        model, study.X, n_simulations, results._seed, sample_weight=study.sample_weight
    )
    distances = _distances(table, n_cases)
    # By Bonferroni's rule, a true model has a clear miss in about one report of twenty.
    is_clear = distances > stats.norm.isf(0.025 / len(table))
    misses = table[is_clear].iloc[np.argsort(-distances[is_clear], kind="stable")]
    name = type(model).__name__
    blocks: list[Block] = []
    if misses.empty:
        n_outside = int((~table["observed"].between(table["lower"], table["upper"])).sum())
        verdict = "look like" if n_outside <= len(table) / 20 else "come close to"
        finding = (
            f"Simulations from {name} {verdict} the data: none of {count(len(table), 'figure')} "
            f"lies far outside their range, and {n_outside:,} just outside."
        )
    else:
        worst = misses[~misses.index.get_level_values(0).duplicated()]
        lines = [_describe(name, item, row) for (name, item), row in worst.iterrows()]
        finding = (
            f"{name} clearly misses {len(misses):,} of {count(len(table), 'figure')}. The worst is "
            f"{lines[0][0]}: {lines[0][1]} in the data, and {lines[0][2]} in its simulations."
        )
        cells = pd.DataFrame(lines, columns=["Figure", "Data", "95% of simulations"])
        blocks.append(folded_if_long(TextTable(cells, "The worst miss of each kind")))
    method = (
        f"{n_simulations} data sets were simulated from the winner, each with the "
        f"{count(n_cases, 'sequence')} of the data and their covariates, gaps and ends. By chance, "
        "up to one figure in twenty lies just outside the range of 95% of them. A miss counts as "
        "clear if it is too large for that, given the number of figures."
    )
    caption = "The data beside the simulations."
    if study.absorbing:
        caption += (
            " Shares are among those observed at a step or absorbed by then, so they are not risks."
        )
    blocks += [
        Picture(caption, lambda: plotting.plot_fit(table)),
        Aside(method),
    ]
    return Section(finding, blocks, {"fit": table})


def _distances(table: pd.DataFrame, n_cases: float) -> Any:
    """How many standard deviations of the simulations each figure lies from their middle.

    Each is measured from the nearer bound, since rare figures are skewed. No deviation is taken to
    be less than one sequence makes, since such figures are coarse too.
    """
    observed, lower, upper = table[["observed", "lower", "upper"]].to_numpy().T
    z = stats.norm.isf(0.025)
    deviation = np.maximum((upper - lower) / (2 * z), 1 / n_cases)
    return np.nan_to_num(z + np.maximum(lower - observed, observed - upper) / deviation)


def _describe(statistic: str, item: Any, row: pd.Series) -> list[str]:
    """A figure in words, its value in the data, and its range in the simulations."""
    if statistic in _FIGURES:
        figure = _FIGURES[statistic].format(item)
    else:
        figure = f"the share in {quoted(statistic.removeprefix('share of '))} at {step_name(item)}"
    write = number if statistic == "mean spell" else percent
    return [figure, *with_range(row["observed"], row["lower"], row["upper"], write)]
