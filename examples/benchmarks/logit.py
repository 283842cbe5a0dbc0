"""Time whole fits of LogitChain, beside statsmodels' MNLogit and scikit-learn's LogisticRegression.

The health cases regress each wave on the one before, age, gender, race and education. Our time
includes encoding the panel, while the peers get ready-made, standardised features.
"""

import importlib.util
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from _harness import (
    GB,
    Data,
    Row,
    Run,
    compare,
    in_child,
    lives,
    main,
    scaling,
    time_call,
    with_memory_target,
)
from sklearn.linear_model import LogisticRegression

from sklearn_seq import LogitChain

CODES = ["gender", "race", "education"]
MVAD_SECONDS = 2.0


def read_health(path: Path) -> pd.DataFrame:
    """Return the long table in order, the state first."""
    return pd.read_csv(path).sort_values(["id", "t"]).set_index("id")[["srhs", "age", *CODES]]


def time_fit(model: LogitChain, X: Any) -> Run:
    """Time the whole fit, once the kernels are loaded."""
    LogitChain(1, ["lags"]).fit(lives(50))
    return time_call(partial(model.fit, X), lambda fit: {"log_likelihood": fit.log_likelihood_})


def our_health(path: Path) -> Run:
    """The plain fit, from a (people, waves, channels) array."""
    long = read_health(path)
    levels = {long.columns.get_loc(name): sorted(set(long[name])) for name in CODES}
    model = LogitChain(1, ["lags"], [1, *levels], penalty=None, categories=levels)
    return time_fit(model, long.to_numpy().reshape(long.index.nunique(), -1, long.shape[1]))


def health_features(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """The same regression as a dense design without an intercept, and its outcomes."""
    long = read_health(path)
    long = long.assign(lag=long.groupby("id")["srhs"].shift()).dropna()
    y = long.pop("srhs").to_numpy()
    X = pd.get_dummies(long, columns=["lag", *CODES], drop_first=True).to_numpy(dtype=float)
    return (X - X.mean(axis=0)) / X.std(axis=0), y


def statsmodels_health(path: Path) -> Run:
    """MNLogit with its default, Newton's method."""
    from statsmodels.api import MNLogit, add_constant

    X, y = health_features(path)
    X = add_constant(X)
    return time_call(lambda: MNLogit(y, X).fit(disp=0), lambda fit: {"log_likelihood": fit.llf})


def sklearn_health(solver: str, path: Path) -> Run:
    """LogisticRegression with a penalty too weak to matter."""
    X, y = health_features(path)

    def describe(fit: LogisticRegression) -> dict[str, float]:
        return {"log_likelihood": fit.predict_log_proba(X)[np.arange(len(y)), y - 1].sum()}

    peer = LogisticRegression(C=1e12, solver=solver, tol=1e-5, max_iter=1000)
    return time_call(partial(peer.fit, X, y), describe)


def health_case(name: str, peer: Callable[[Path], Run], speedup: float, data: Data) -> Row:
    """Our plain fit beside a peer's, which must reach the same likelihood."""
    path = data.path("health.csv.gz")
    theirs = in_child(peer, path) if importlib.util.find_spec(name) else None
    return compare(in_child(our_health, path), name, theirs, {"log_likelihood": 1e-6}, speedup)


def default_mvad(path: Path, share_missing: float) -> Run:
    """A default fit to the 72 monthly states."""
    X = pd.read_csv(path).iloc[:, -72:]
    X = X.mask(np.random.default_rng(0).random(X.shape) < share_missing)
    LogitChain().fit(X.iloc[:30, :6])
    return time_fit(LogitChain(), X)


def mvad_case(share_missing: float, data: Data) -> Row:
    """The complete panel has a target; the one with gaps shows what they cost."""
    run = in_child(default_mvad, data.path("mvad.csv.gz"), share_missing)
    row = Row(seconds=run.seconds, peak_bytes=run.peak_bytes)
    if share_missing:
        return row
    return replace(row, target=f"under {MVAD_SECONDS:g} s", met=run.seconds < MVAD_SECONDS)


def default_lives(n_rows: int) -> Run:
    """A default fit to simulated life courses."""
    return time_fit(LogitChain(), lives(n_rows))


def lives_case(data: Data) -> Row:
    """Time against the number of rows, and memory at a million."""
    sizes = [100_000, 1_000_000]
    runs = [in_child(default_lives, n_rows) for n_rows in sizes]
    row = scaling(sizes, [run.seconds for run in runs], "rows")
    return with_memory_target(replace(row, peak_bytes=runs[-1].peak_bytes), 2 * GB)


CASES = {
    "health-statsmodels": partial(health_case, "statsmodels", statsmodels_health, 5),
    "health-lbfgs": partial(health_case, "sklearn", partial(sklearn_health, "lbfgs"), 2),
    "health-newton": partial(health_case, "sklearn", partial(sklearn_health, "newton-cholesky"), 2),
    "mvad": partial(mvad_case, 0.0),
    "mvad-gaps": partial(mvad_case, 0.1),
    "lives": lives_case,
}

if __name__ == "__main__":
    sys.exit(main(CASES, __doc__))
