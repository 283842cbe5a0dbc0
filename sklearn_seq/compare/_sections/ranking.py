"""The families by their held-out scores, and the APFA paper's table."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from sklearn_seq import plotting
from sklearn_seq._utils.warn import held_warnings
from sklearn_seq.apfa import APFADensity
from sklearn_seq.compare._sections import estimates
from sklearn_seq.compare._sections.blocks import (
    Aside,
    Block,
    Folded,
    Message,
    ModelSummary,
    Picture,
    Section,
    TextTable,
)
from sklearn_seq.compare._sections.results import Results
from sklearn_seq.compare._sections.wording import column, count, listed, percent
from sklearn_seq.compare._study import Study
from sklearn_seq.graphical import LogLinearModel
from sklearn_seq.hidden import DoubleChainMarkovModel
from sklearn_seq.markov import MarkovChain, MTDEstimator
from sklearn_seq.meta import MixtureDensity, StackingDensity

_MOST_STAGES_DRAWN = 100  # More stages of an automaton do not fit across a page.


def rank_models(results: Results) -> Section:
    study, model, table = results._study, results.best_estimator_, results.table
    ran, n_folds = table[table["score"].notna()], results.fold_scores_.shape[1]
    scores = _over_folds(results.fold_scores_.T).clip(upper=0)
    differences = _over_folds((results.fold_scores_ - results.fold_scores_.iloc[0]).T)
    cells = {
        "Family": ran.index,
        "Estimator": ran["estimator"],
        "Best settings": ran["settings"].replace("", "defaults"),
        "Score": column(scores, _nats),
    }
    if len(ran) > 1:
        cells["Difference"] = ["", *column(differences, _nats)[1:]]
    caption = f"Held-out scores (n = {count(study.cases.sum(), 'sequence')})"
    conditions = ["its covariates"] * bool(study.covariates)
    conditions += ["that it was not absorbed before its entry"] * study.late_entry
    given = f", given {listed(conditions)}" if conditions else ""
    method = (
        f"The score is the log-probability of a held-out sequence{given}, in nats, averaged over "
        f"{count(n_folds, 'fold')}; higher is better. Intervals come from the spread over the "
        "folds, and any difference is from the winner. The folds that chose a family's settings "
        "also scored them, which is slightly kind to families with many settings."
    )
    blocks: list[Block] = [
        TextTable(pd.DataFrame(cells), caption, n_text_columns=3),
        Aside(method),
        *(Message(note) for note in results.notes if note not in study.assumptions),
    ]
    for reason, rows in table[table["score"].isna()].groupby("reason", sort=False):
        reason = re.sub("^It ", "Each ", reason) if len(rows) > 1 else reason
        blocks.append(Message(f"Not compared: {listed(rows.index, 8)}. {reason}", is_warning=False))
    tables = {"ranking": table}
    if results._paper_scores is not None:
        by_method = results._paper_scores.groupby("method", sort=False)
        paper = {name: _paper_figures(folds, study) for name, folds in by_method}
        tables["paper"] = pd.concat(paper, names=["method", "measure"])
        blocks += _paper_blocks(tables["paper"], study)
    with held_warnings() as held:
        summary = model.summary()
    details: list[Block] = [
        Aside("Where the winner has a penalty, its coefficients are shrunk towards 0."),
        *_model_pictures(model, study),
        *(Message(text) for text in dict(held)),
        ModelSummary(summary),
    ]
    blocks.append(Folded(f"The parameters of the winner, {type(model).__name__}", details))
    return Section(_finding(ran, differences, n_folds), blocks, tables)


def _over_folds(scores: pd.DataFrame) -> pd.DataFrame:
    """The mean of each column, whose rows are folds, with its t interval."""
    mean, half = scores.mean(), stats.t.ppf(0.975, scores.count() - 1) * scores.sem()
    return pd.DataFrame({"estimate": mean, "lower": mean - half, "upper": mean + half})


def _finding(ran: pd.DataFrame, differences: pd.DataFrame, n_folds: int) -> str:
    # The rivals are the families whose interval does not lie wholly below the winner.
    winner, *rivals = ran[~(differences["upper"] < 0)]["estimator"]
    if settings := ran["settings"].iloc[0]:
        winner += f" ({settings})"
    if len(ran) == 1:
        return f"Only one family was compared, so there is no ranking. Its best is {winner}."
    verdict = f"cannot tell it from {listed(rivals, 8)}" if rivals else "puts all others behind"
    caution = " With so few folds, that test is rough." * (n_folds < 5)
    return (
        f"{winner} predicts held-out sequences best. A paired t-test over the folds, at 5%, "
        f"{verdict}.{caution}"
    )


def _nats(value: float, size: float = 1.0) -> str:
    return f"{value:,.3f}".replace("-", "−")


def _paper_figures(folds: pd.DataFrame, study: Study) -> pd.DataFrame:
    """The mean of each of the paper's measures over the folds, with its interval.

    The share of unreachable sequences is often 0 in every fold. A t interval would then have no
    width, so that share gets Wilson's interval.
    """
    table, n = _over_folds(folds), study.cases.sum()
    share = table.loc[["unreachable"]].assign(std_error=folds["unreachable"].sem(), n=n, units=n)
    table.update(estimates.with_share_interval(share))
    return table


def _paper_blocks(paper: pd.DataFrame, study: Study) -> list[Block]:
    def shares(measure: str) -> pd.DataFrame:
        return paper.xs(measure, level="measure").clip(0, 1)

    def probability(value: float, size: float) -> str:
        return f"{value:.4f}"

    cells = {
        "Method": paper.index.unique("method"),
        "meP": column(shares("meP"), probability),
        "Unreachable": column(shares("unreachable"), percent),
        "Symbol probability": column(shares("symbol probability"), probability),
        "Score": column(paper.xs("log-likelihood", level="measure").clip(upper=0), _nats),
        "Nodes": list(map(count, paper.xs("nodes", level="measure")["estimate"])),
    }
    caption = f"Four ways to select an automaton (n = {count(study.cases.sum(), 'sequence')})"
    method = (
        "The comparison of Ankinakatte and Edwards (2015), on the states alone and on the same "
        "folds. meP is the geometric mean of the unsmoothed edge probabilities of held-out "
        "sequences. It leaves out those that the automaton cannot reach, which flatters large "
        "models. The symbol probability is smoothed and leaves out none. The intervals are those "
        "of each method alone, so two that overlap may still differ in every fold."
    )
    return [TextTable(pd.DataFrame(cells), caption), Aside(method)]


def _model_pictures(model: Any, study: Study) -> Iterator[Picture]:
    X = study.X
    if isinstance(model, StackingDensity):
        heaviest = model.estimators_[int(np.argmax(model.weights_))]
        for picture in _model_pictures(heaviest, study):
            start = f"The member with most weight, {type(heaviest).__name__}."
            yield picture._replace(caption=f"{start} {picture.caption}")
    if isinstance(model, MixtureDensity):
        yield Picture(
            "The sequences of each cluster.",
            lambda: plotting.plot_sequences(study.states, model.predict(X)),
        )
    if isinstance(model, APFADensity):
        n_drawn = min(model.n_features_in_, _MOST_STAGES_DRAWN)
        part = f", over its first {n_drawn} steps" * (n_drawn < model.n_features_in_)
        yield Picture(
            f"The automaton{part}. Each path is a sequence, and wider edges carry more of them.",
            lambda: plotting.plot_automaton(model, stages=(0, n_drawn)),
        )
    if isinstance(model, MTDEstimator):
        yield Picture("The weight of each lag.", lambda: plotting.plot_lag_weights(model))
    if isinstance(model, MarkovChain | MTDEstimator | DoubleChainMarkovModel):
        yield Picture("Transition probabilities.", lambda: plotting.plot_transition_matrices(model))
    if isinstance(model, DoubleChainMarkovModel):
        yield Picture("The likeliest hidden paths.", lambda: plotting.plot_decoded_states(model, X))
    if isinstance(model, LogLinearModel):
        yield Picture(
            "Steps without an edge are independent given all the others.",
            lambda: plotting.plot_graph(model),
        )
