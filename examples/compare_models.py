"""Compare four ways of selecting an APFA by cross-validation, tune one, and draw it.

The comparison is that of the paper "Modelling discrete longitudinal data using acyclic
probabilistic finite automata": AIC, BIC and two settings of Beagle's rule, by the mean edge
probability (meP) of held-out rows over ten folds.
"""

from pathlib import Path

import pandas as pd
from _common import METHODS, at_least, load_data, make_parser
from sklearn.model_selection import GridSearchCV, KFold, cross_validate

from sklearn_seq import APFADensity
from sklearn_seq.metrics import mean_edge_probability, mean_symbol_probability, unreachable_rate
from sklearn_seq.plotting import plot_automaton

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

VARIANTS = {"same_symbol": [False, True], "horizon": [None, 1, 3]}
GRID = [
    {"criterion": ["aic", "bic"], **VARIANTS},
    {"criterion": ["beagle"], "beagle_m": [1.0], "beagle_b": [0.0], **VARIANTS},
    {"criterion": ["beagle"], "beagle_m": [4.0], "beagle_b": [0.2], **VARIANTS},
]
MAX_COLUMNS_DRAWN = 100


def compare(X: pd.DataFrame, folds: KFold, n_jobs: int) -> pd.DataFrame:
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


def tune(X: pd.DataFrame, folds: KFold, n_jobs: int) -> GridSearchCV:
    """Search the four methods and their variants, on a score that counts every row."""
    search = GridSearchCV(
        APFADensity(),
        GRID,
        scoring=mean_symbol_probability,
        cv=folds,
        n_jobs=n_jobs,
        error_score="raise",
    )
    return search.fit(X)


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
    args = parser.parse_args()
    X = load_data(parser, args)
    if len(X) < args.folds:
        parser.error(f"{len(X)} rows cannot fill {args.folds} folds; lower --folds")
    folds = KFold(args.folds, shuffle=True, random_state=args.seed)

    print(f"\nHeld-out scores, mean of {args.folds} folds\n", flush=True)
    print(compare(X, folds, args.jobs).to_string(formatters=FORMATS))
    print(f"\n{KEY}\n", flush=True)

    search = tune(X, folds, args.jobs)
    best = search.best_estimator_
    settings = ", ".join(f"{name}={value!r}" for name, value in search.best_params_.items())
    print(f"Best of {len(search.cv_results_['params'])} settings: {settings}")
    print(f"Symbol probability {search.best_score_:.4f}, on the same folds that chose it")
    print(f"Refitted on all rows: {best.n_nodes_:,} nodes, {best.n_edges_:,} edges")

    draw(best, settings, args.output)
    print(f"Picture saved to {args.output}")


if __name__ == "__main__":
    main()
