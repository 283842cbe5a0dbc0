import numpy as np
import pandas as pd
import pytest
from graphical_oracle import hide, linked_frame
from scipy import stats

from sklearn_seq import MixedGraphicalModel, ci_test
from sklearn_seq.exceptions import InputWarning, SparseDataWarning
from sklearn_seq.io import from_table

X = linked_frame(0, 300, 4, 3)


@pytest.mark.parametrize(("statistic", "power"), [("deviance", 0), ("pearson", 1)])
def test_slices_match_scipy_and_df_skips_empty_lines(statistic, power):
    few = X.iloc[:45]
    with pytest.warns(SparseDataWarning, match="too few to trust"):
        test = ci_test(few, "d0", "d2", ["d3", "d1"], statistic=statistic)
    for cell, rows in few.groupby(["d3", "d1"]):
        table = pd.crosstab(rows["d0"], rows["d2"])
        expected = stats.chi2_contingency(table, correction=False, lambda_=power)
        found = test.slices.loc[cell].tolist()
        assert found == pytest.approx(
            [expected.statistic, expected.dof, expected.pvalue, len(rows)]
        )
    assert test.df == test.slices["df"].sum() < 16
    assert test.pvalue == pytest.approx(stats.chi2.sf(test.slices["statistic"].sum(), test.df))


def test_ordinal_statistics_match_scipy():
    ranks = X["d2"].map(ord)
    kruskal = ci_test(X, "d0", "d2", statistic="kruskal")
    expected = stats.kruskal(*(group for _, group in ranks.groupby(X["d0"])))
    assert (kruskal.statistic, kruskal.pvalue) == pytest.approx(tuple(expected))
    expected = stats.mannwhitneyu(
        *(group for _, group in ranks.groupby(X["d1"])), use_continuity=False
    )
    assert ci_test(X, "d1", "d2", statistic="wilcoxon").pvalue == pytest.approx(expected.pvalue)
    expected = stats.kendalltau(X["d0"].map(ord), ranks)
    assert ci_test(X, "d0", "d2", statistic="jonckheere").pvalue == pytest.approx(expected.pvalue)


@pytest.mark.parametrize("statistic", ["deviance", "pearson", "wilcoxon", "kruskal", "jonckheere"])
def test_monte_carlo_agrees_with_the_exact_distribution(statistic):
    # Margins this even make every statistic order the tables as Fisher's test does.
    cells, counts = from_table([[[6, 3], [2, 0]], [[2, 4], [6, 0]]])
    arguments = cells, "x0", "x1", "x2", counts, statistic
    test = ci_test(*arguments, "monte_carlo", 0, n_simulations=20_000)
    assert test.pvalue == pytest.approx(stats.fisher_exact([[6, 2], [2, 6]])[1], abs=0.008)
    assert test.slices["pvalue"].tolist() == [test.pvalue, 1]
    assert (
        ci_test(*arguments, "sequential", 1).pvalue == ci_test(*arguments, "sequential", 1).pvalue
    )


def test_sequential_test_stops_early_unless_the_p_value_is_small():
    plain, strong = (
        ci_test(["aa", "ab", "ba", "bb"], 0, 1, (), counts, method="sequential", random_state=0)
        for counts in ([10, 8, 8, 10], [30, 1, 1, 30])
    )
    assert plain.pvalue == 20 / plain.n_simulations > 0.4
    assert (strong.n_simulations, strong.pvalue) == (2000, 1 / 2001)


def test_many_given_columns_need_no_full_table():
    wide = np.tile(np.random.default_rng(0).integers(4, size=(6, 90)), (20, 1))
    pair = np.random.default_rng(1).integers(2, size=(120, 2))
    test = ci_test(np.hstack([pair, wide]), 0, 1, range(2, 92))
    expected = ci_test(np.column_stack([pair, np.arange(120) % 6]), 0, 1, 2, discrete=[0, 1, 2])
    assert (test.statistic, test.df) == pytest.approx((expected.statistic, expected.df))


@pytest.mark.parametrize(
    ("u", "v", "given"),
    [("d0", "d1", ["d2"]), ("y0", "y1", ["y2"]), ("y0", "d0", ["d1", "y1"]), ("d1", "d0", ["y0"])],
)
def test_weights_gaps_and_the_saturated_model(u, v, given):
    weights, gappy = np.arange(300) % 3, hide(X, 0.1)
    test = ci_test(gappy, u, v, given, weights)
    copies = gappy.loc[gappy.index.repeat(weights), [u, v, *given]].dropna()
    saturated = MixedGraphicalModel(".^.").fit(copies)
    reduced = saturated.update(drop_edges=[u, v])
    assert (test.statistic, test.df) == pytest.approx((reduced.deviance_, reduced.df_))


@pytest.mark.parametrize(
    ("u", "v", "given", "df", "n_repeats"),
    [("a", "y", ["b", "z"], 4, 300), ("y", "w", ["a", "z"], 1, 300), ("a", "b", ["z"], 4, 120)],
)
def test_mixed_statistics_have_the_mean_of_their_chi_squared(u, v, given, df, n_repeats):
    rng, statistics = np.random.default_rng(0), []
    for _ in range(n_repeats):
        a, b = rng.integers(3, size=400), rng.integers(2, size=400)
        z = a + rng.normal(size=400)
        y, w = z + b * (v == "y") + rng.normal(size=400), z - a + rng.normal(size=400)
        test = ci_test(pd.DataFrame({"a": a, "b": b, "w": w, "y": y, "z": z}), u, v, given)
        statistics.append(test.statistic)
    assert test.df == df
    assert np.mean(statistics) == pytest.approx(df, abs=3 * np.sqrt(2 * df / n_repeats))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"v": "d0"}, "'d0' is repeated"),
        ({"given": ["d1"]}, "'d1' is repeated"),
        ({"v": "z"}, "v has the unknown name 'z'"),
        ({"given": "y"}, "given has the ambiguous name 'y'"),
        ({"statistic": "wilcoxon"}, "'d0' has 3 labels"),
        ({"statistic": "fisher"}, "statistic must be one of"),
        ({"statistic": "f"}, "needs a continuous u or v"),
        ({"n": 300}, "X must be a square covariance matrix"),
        ({"given": "y0", "method": "monte_carlo"}, "'y0' is continuous"),
        ({"method": "sequential", "sample_weight": np.full(300, 0.31)}, "whole numbers"),
        ({"X": X.assign(d1=None)}, "No row has all of"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        ci_test(**{"X": X, "u": "d0", "v": "d1", **arguments})


@pytest.mark.filterwarnings("error")
def test_ratings_are_not_taken_as_labels_in_silence():
    ratings = np.random.default_rng(0).integers(1, 8, size=(400, 2))
    for guess in lambda: ci_test(ratings, 0, 1), lambda: MixedGraphicalModel().fit(ratings):
        with pytest.warns(InputWarning, match="Column 0, 1 holds a few whole numbers"):
            guess()
    assert ci_test(ratings, 0, 1, discrete=[]).df == 1
    assert ci_test(ratings, 0, 1, discrete=[0, 1]).df == 36
    assert ci_test(ratings, 0, 1, statistic="kruskal").df == 6


def test_a_test_without_degrees_of_freedom_says_so():
    with pytest.warns(SparseDataWarning, match="nothing is tested"):
        assert ci_test(X.assign(copy=X["d0"]), "d0", "d1", "copy").pvalue == 1


def test_a_covariance_matrix_is_not_taken_as_rows_in_silence():
    S = X[["y0", "y1", "y2"]].cov()
    for misuse in lambda: ci_test(S, "y0", "y1"), lambda: MixedGraphicalModel(".^1").fit(S):
        with pytest.warns(InputWarning, match="like a covariance matrix"):
            misuse()


@pytest.mark.parametrize("u", ["y1", "d0"])
def test_f_test_compares_two_regressions(u):
    rows = X.query("d0 != 'p' or d1 != 'p'")[:40]

    def regress(labels, numbers):
        design = np.hstack([pd.get_dummies(rows[labels].sum(axis=1)), rows[numbers]]).astype(float)
        return np.linalg.lstsq(design, rows["y0"], None)[1][0], 40 - design.shape[1]

    (large, df), (small, more_df) = (
        regress(*([c for c in kind if c != drop] for kind in (["d0", "d1"], ["y1", "y2"])))
        for drop in (None, u)
    )
    ratio = (small - large) / (more_df - df) / (large / df)
    test = ci_test(rows, "y0", u, [c for c in ("d0", "d1", "y1", "y2") if c != u], statistic="f")
    assert (test.df, test.df_denominator) == (more_df - df, df)
    assert (test.statistic, test.pvalue) == pytest.approx((ratio, stats.f.sf(ratio, test.df, df)))


@pytest.mark.parametrize(
    ("v", "statistic", "adjusted", "full"),
    [("d2", "pearson", 6, 8), ("d2", "kruskal", 3, 4), ("y0", "deviance", 3, 4)],
)
def test_unadjusted_df_are_those_of_the_full_table(v, statistic, adjusted, full):
    arguments = X.query("d0 != 'p' or d1 != 'p'"), "d0", v, "d1", None, statistic
    usual, test = ci_test(*arguments), ci_test(*arguments, adjust_df=False)
    assert (usual.df, test.df, test.statistic) == (adjusted, full, usual.statistic)
    assert test.pvalue == pytest.approx(stats.chi2.sf(test.statistic, full))
