"""Compare models of sequences by cross-validation, and draw the best.

First comes the comparison of the paper "Modelling discrete longitudinal data using acyclic
probabilistic finite automata": AIC, BIC and two settings of Beagle's rule, by the mean edge
probability (meP) of held-out rows over ten folds. Then one grid search sets automata, Markov
chains, MTD, hidden and log-linear models against each other on one score.
"""

from pathlib import Path
from typing import Any

import pandas as pd
from _common import METHODS, at_least, load_data, make_parser
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, cross_validate
from sklearn.pipeline import Pipeline

from sklearn_seq import (
    APFADensity,
    DoubleChainMarkovModel,
    LogLinearModel,
    MarkovChain,
    MTDEstimator,
)
from sklearn_seq.metrics import mean_edge_probability, mean_symbol_probability, unreachable_rate
from sklearn_seq.plotting import plot_automaton, plot_state_distribution

SCORERS = {
    "meP": mean_edge_probability,
    "unreachable": unreachable_rate,
    "symbol probability": mean_symbol_probability,
    "log-likelihood": APFADensity.score,
}
FORMATS = {
    "meP": "{:.4f}".format,
    "unreachable": "{:.1%}".format,
    "symbol probability": "{:.4f}".format,
    "log-likelihood": "{:.3f}".format,
    "nodes": "{:,.0f}".format,
    "fit seconds": "{:.3f}".format,
}
KEY = """\
meP                 geometric mean edge probability, unsmoothed, of the reachable rows
unreachable         share of the rows that the automaton cannot generate; meP leaves them out,
                    which flatters large models
symbol probability  geometric mean probability of a symbol, smoothed, over all rows
log-likelihood      the same score in nats a row"""

FAMILIES = {
    "apfa": (
        APFADensity(),
        {"criterion": ["aic", "bic", "beagle"], "same_symbol": [False, True], "horizon": [None, 3]},
    ),
    "chain": (MarkovChain(), {"order": [1, 2, 3], "homogeneous": [True, False]}),
    "mtd": (MTDEstimator(random_state=0), {"order": [2, 3], "variant": ["mtd", "mtdg"]}),
    "hidden": (DoubleChainMarkovModel(n_init=3, random_state=0), {"order": [0, 1]}),
    "loglinear": (LogLinearModel(), {"criterion": ["aic", "bic"]}),
}
MAX_COLUMNS_DRAWN = 100


def split(X: pd.DataFrame, n_folds: int, seed: int) -> list[Any]:
    """Return random folds. Rows that share an id stay together."""
    if X.index.is_unique:
        return list(KFold(n_folds, shuffle=True, random_state=seed).split(X))
    groups = X.index.factorize()[0]
    return list(GroupKFold(n_folds, shuffle=True, random_state=seed).split(X, groups=groups))


def compare(X: pd.DataFrame, folds: list[Any], n_jobs: int) -> pd.DataFrame:
    """Return the mean over the folds of each score, with a row for each method."""
    rows = {}
    for name, model in METHODS.items():
        result = cross_validate(
            model,
            X,
            cv=folds,
            scoring=SCORERS,
            n_jobs=n_jobs,
            return_estimator=True,
            error_score="raise",
        )
        per_fold = pd.DataFrame({score: result[f"test_{score}"] for score in SCORERS})
        per_fold["nodes"] = [fitted.n_nodes_ for fitted in result["estimator"]]
        # The median ignores the one fit that has to load or compile the kernels.
        per_fold["fit seconds"] = pd.Series(result["fit_time"]).median()
        rows[name] = per_fold.mean()
    return pd.DataFrame(rows).T


def tune(X: pd.DataFrame, families: list[str], folds: list[Any], n_jobs: int) -> pd.DataFrame:
    """Search all families at once, and return the best model of each, the winner first."""
    grid = [
        {"model": [model], **{f"model__{name}": values for name, values in choices.items()}}
        for model, choices in (FAMILIES[family] for family in families)
    ]
    pipeline = Pipeline([("model", APFADensity())])
    search = GridSearchCV(pipeline, grid, cv=folds, n_jobs=n_jobs, refit=False).fit(X)

    rows, results = [], search.cv_results_
    for candidate, score in zip(results["params"], results["mean_test_score"], strict=True):
        chosen = {key.removeprefix("model__"): value for key, value in candidate.items()}
        model = clone(chosen.pop("model")).set_params(**chosen)
        settings = ", ".join(f"{name}={value!r}" for name, value in chosen.items())
        rows.append((type(model).__name__, score, settings, model))
    table = pd.DataFrame(rows, columns=["family", "score", "settings", "model"])
    ranked = table.sort_values("score", ascending=False, kind="stable")
    return ranked.drop_duplicates("family").set_index("family")


def draw(model: APFADensity, title: str, path: Path) -> None:
    """Save a picture of the automaton, or of its start if it is long."""
    n_drawn = min(model.n_features_in_, MAX_COLUMNS_DRAWN)
    if n_drawn < model.n_features_in_:
        title += f" (first {n_drawn} of {model.n_features_in_:,} columns)"
    ax = plot_automaton(model, stages=(0, n_drawn), max_edges=model.n_edges_)
    ax.set_title(title, loc="left", fontsize=10, wrap=True)
    ax.figure.savefig(path, dpi=150)


def main() -> None:
    """Run the comparison that the command line asks for."""
    parser = make_parser(__doc__, output="best_automaton.png")
    parser.add_argument("--folds", type=at_least(2), default=10, help="folds (default: 10)")
    parser.add_argument(
        "--families",
        nargs="+",
        choices=FAMILIES,
        default=list(FAMILIES),
        help="the families to search; apfa is always among them (default: all)",
    )
    args = parser.parse_args()
    X = load_data(parser, args)
    if X.index.nunique() < args.folds:
        parser.error(f"{X.index.nunique()} cases cannot fill {args.folds} folds; lower --folds")
    folds = split(X, args.folds, args.seed)

    print(f"\nHeld-out scores, mean of {args.folds} folds\n", flush=True)
    print(compare(X, folds, args.jobs).to_string(formatters=FORMATS))
    print(f"\n{KEY}\n", flush=True)

    best = tune(X, list(dict.fromkeys(["apfa", *args.families])), folds, args.jobs)
    print("The best of each family: log-likelihood a row, on the same folds that chose it\n")
    for family, row in best.iterrows():
        print(f"{family:<23} {row['score']:9.3f}  {row['settings']}")

    automaton = best.loc["APFADensity", "model"].fit(X)
    draw(automaton, best.loc["APFADensity", "settings"], args.output)
    print(f"\nThe best automaton, with {automaton.n_nodes_:,} nodes, is drawn in {args.output}")
    shares = args.output.with_stem(f"{args.output.stem}_states")
    plot_state_distribution(X, best["model"].iloc[0].fit(X))[0].figure.savefig(shares, dpi=150)
    print(f"Samples of the winner, {best.index[0]}, are set beside the data in {shares}")


if __name__ == "__main__":
    main()
