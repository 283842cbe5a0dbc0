"""Log-linear models on panels with gaps: the truth comes back, or a warning says why not."""

import numpy as np
import pandas as pd
import pytest
from graphical_oracle import EXACT, hide
from sklearn.exceptions import ConvergenceWarning

from sklearn_seq import BaggingDensity, LogLinearModel
from sklearn_seq.exceptions import EstimationWarning

pytestmark = pytest.mark.filterwarnings("error::sklearn_seq.exceptions.SklearnSeqWarning")
CHAIN = "a:b + b:c + c:d + d:e"


def sticky(n_rows, n_columns=5, n_labels=2, seed=0):
    """A chain that moves on to the next label with probability 0.2."""
    rng = np.random.default_rng(seed)
    moves = (rng.random((n_rows, n_columns)) < 0.2).cumsum(axis=1)
    codes = (rng.integers(n_labels, size=(n_rows, 1)) + moves) % n_labels
    return pd.DataFrame(codes, columns=list("abcdefghij"[:n_columns]), dtype=float)


def with_gaps(X, kind):
    rng, wave = np.random.default_rng(1), np.arange(X.shape[1])
    leaves = rng.random(X.shape) < np.where(X.shift(axis=1) == 1, 0.4, 0.1) * (wave > 0)
    masks = {
        "half": rng.random(X.shape) < 0.5,
        "dropout": leaves.cumsum(axis=1) > 0,
        "late entry": wave < rng.integers(X.shape[1], size=(len(X), 1)),
        "some skip waves": wave % 2 == rng.integers(3, size=(len(X), 1)),
        "all skip waves": wave % 2 == rng.integers(2, size=(len(X), 1)),
    }
    return X.mask(masks[kind])


def chance_of_staying(model):
    pairs = zip("abcd", "bcde", strict=True)
    return np.array([np.diag(model.query(v, [u])) for u, v in pairs])


@pytest.mark.parametrize("formula", [CHAIN, CHAIN + " + e:a", ".^."])
@pytest.mark.parametrize("kind", ["half", "dropout", "late entry", "some skip waves"])
def test_the_truth_is_recovered(kind, formula):
    model = LogLinearModel(formula).fit(with_gaps(sticky(60_000), kind))
    assert model.converged_
    np.testing.assert_allclose(chance_of_staying(model), 0.8, atol=0.015)


def test_waves_that_are_never_seen_together_warn_and_leave_independence():
    X = sticky(40_000)
    with pytest.warns(EstimationWarning, match="No row has both columns of 'a:b'"):
        model = LogLinearModel(CHAIN).fit(with_gaps(X, "all skip waves"))
    np.testing.assert_allclose(np.diag(model.query("c", ["a"])), 0.8**2 + 0.2**2, atol=0.015)


def test_a_column_that_is_missing_at_one_label_warns():
    X = sticky(200)
    with pytest.warns(EstimationWarning, match="'a:b where a is 0.*missing='category'"):
        LogLinearModel(CHAIN).fit(X.assign(b=X["b"].where(X["a"] == 1)))


def test_a_large_saturated_table_reaches_its_maximum():
    X = hide(sticky(400, 7, 3), 0.3)
    model = LogLinearModel(".^.", **EXACT).fit(X)
    p = model.fitted_counts() / len(X)
    cells, rows = p.index.to_frame().to_numpy(), X.to_numpy()[:, None]
    agrees = ((cells == rows) | np.isnan(rows)).all(axis=2) * 1.0
    p = p.to_numpy() + 1e-9
    for _ in range(400):
        p *= (1 / (agrees @ p)) @ agrees / len(X)
    assert model.converged_
    assert model.log_likelihood_ == pytest.approx(np.log(agrees @ p).sum(), abs=0.005)
    with pytest.warns(ConvergenceWarning):
        assert not LogLinearModel(".^.", max_iter=10).fit(X).converged_


def test_filled_in_cells_do_not_count_as_evidence_against_smoothing():
    X = sticky(1000, n_labels=4)
    X.iloc[30:, 2:] = np.nan
    new = sticky(2000, n_labels=4, seed=1)[["d", "e"]].reindex(columns=X.columns)
    new["e"] = (new["d"] + 2) % 4  # a move that never happens
    few, all_rows = (LogLinearModel(CHAIN).fit(data).score(new) for data in (X[:30], X))
    assert all_rows == pytest.approx(few, abs=0.7)


def test_the_members_of_a_bag_borrow_as_much_as_one_fit():
    X = sticky(60, n_labels=4)
    one = LogLinearModel(CHAIN).fit(X)
    for member in BaggingDensity(LogLinearModel(CHAIN), 2, random_state=0).fit(X).estimators_:
        np.testing.assert_allclose(member.smoothing_, one.smoothing_)


def test_leaps_in_a_sparse_table_reach_the_higher_maximum():
    rng = np.random.default_rng(1)
    codes = np.empty((200, 5))
    codes[:, 0] = rng.choice(3, 200, p=rng.dirichlet([0.6] * 3))
    for j in range(1, 5):
        is_copy, source = rng.random(200) < 0.75, codes[:, rng.integers(j)]
        codes[:, j] = np.where(is_copy, source, rng.choice(3, 200, p=rng.dirichlet([0.4] * 3)))
    X = pd.DataFrame(codes).mask(np.random.default_rng(1).random(codes.shape) < 0.4)
    # Leaps that heed rare cells as much as common ones end at another maximum, of −408.546.
    assert LogLinearModel(".^2").fit(X).log_likelihood_ > -408.45
